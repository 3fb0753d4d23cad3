export type { Leak } from '../../extensions/leaks/leak.js';
export { findLeaks } from './find-leaks.js';
export { MemoryCoordinator } from './memory.coordinator.js';
export { overrideStartup, type OverridableBuilder } from './override-startup.js';
