import { Module } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import type { Worker } from '@temporalio/worker';
import { StartupModule } from 'nestjs-startup';
import { TemporalExplorer } from 'nestjs-temporal/dist/temporal.explorer.js';
import { setTimeout } from 'node:timers/promises';

const intakeHooks = [
  'TemporalExplorer.onApplicationBootstrap',
  'TemporalExplorer.onModuleDestroy',
  'WorkerModule.onModuleDestroy',
];

@Module({ imports: [StartupModule.forRoot({ intakeHooks })] })
export class WorkerModule {
  constructor(private readonly moduleRef: ModuleRef) {}

  /** The library's own hook asks the worker to stop, and does not wait for its activities. */
  async onModuleDestroy() {
    const explorer = this.moduleRef.get(TemporalExplorer, { strict: false });
    const worker = Reflect.get(explorer, 'worker') as Worker;
    while (!['INITIALIZED', 'STOPPED', 'FAILED'].includes(worker.getState())) await setTimeout(50);
  }
}
