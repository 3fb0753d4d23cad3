import { Module } from '@nestjs/common';
import { ConfigModule, ConfigService } from '@nestjs/config';
import { StartupModule } from 'nestjs-startup';

@Module({
  imports: [
    StartupModule.forRootAsync({
      imports: [ConfigModule.forRoot({ load: [() => ({ app: { seed: { enabled: true } } })] })],
      inject: [ConfigService],
      useFactory: (config: ConfigService) => ({ properties: config.getOrThrow('app') }),
    }),
  ],
})
export class ConfiguredModule {}
