export { RedisCoordinator, type RedisCoordinatorOptions } from './redis.coordinator.js';
