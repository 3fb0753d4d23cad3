import { StartupApplication } from 'nestjs-startup';
import { AppModule } from './app.module.js';

await StartupApplication.run(AppModule, { banner: 'Book catalogue' });
