// Writes a report with as many tasks as COUNT says, among them a retry and a hostile failure.
import { Module } from '@nestjs/common';
import { provideRunner, StartupApplication, StartupModule, type TaskContext } from 'nestjs-startup';
import { setTimeout } from 'node:timers/promises';

const providers = [
  provideRunner({
    name: 'Mailer.connect',
    order: 1,
    retry: { retries: 2, delay: 20 },
    useFactory:
      () =>
      (_: unknown, { attempt }: TaskContext) =>
        attempt < 3 && Promise.reject(new Error('connect ECONNREFUSED')),
  }),
  provideRunner({
    name: '<script>document.title = "hacked"</script>',
    order: 2,
    optional: true,
    useFactory: () => () =>
      setTimeout(30).then(() => Promise.reject(new Error('"><img src="/leak">'))),
  }),
  ...Array.from({ length: Number(process.env.COUNT) - 2 }, (_, index) =>
    provideRunner({
      name: `Tenant${index}.warm`,
      order: 3,
      concurrent: true,
      useFactory: () => () => setTimeout((index * 37) % 200),
    }),
  ),
];

const hooked = (name: string) => {
  const type = {
    [name]: class {
      onModuleInit() {
        return setTimeout(300);
      }
    },
  }[name];
  Module({ providers: [{ provide: `<b>${name}_CLIENT`, useFactory: () => setTimeout(40) }] })(type);
  return type;
};
const hooks = process.env.HOOKS ? ['Search', 'Mail', 'Billing'].map(hooked) : [];

@Module({ imports: [StartupModule.forRoot(), ...hooks], providers })
class AppModule {}

await StartupApplication.run(AppModule, { web: false, nest: { logger: false } });
