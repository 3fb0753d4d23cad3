export { MemoryCoordinator } from './memory.coordinator.js';
export { overrideStartup, type OverridableBuilder } from './override-startup.js';
