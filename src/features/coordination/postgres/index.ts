export { PostgresCoordinator, type PostgresCoordinatorOptions } from './postgres.coordinator.js';
