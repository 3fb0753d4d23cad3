export const adapters = {
  Express: async () => new (await import('@nestjs/platform-express')).ExpressAdapter(),
  Fastify: async () => new (await import('@nestjs/platform-fastify')).FastifyAdapter(),
  'platform-node': async () => new (await import('@nestjs/platform-node')).NodeAdapter(),
};
