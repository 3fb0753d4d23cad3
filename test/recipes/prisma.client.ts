/** Stands for the client that Prisma generates, whose constructor also returns a proxy. */
export class PrismaClient {
  readonly calls: string[] = [];

  constructor() {
    return new Proxy(this, {});
  }

  async $connect() {
    if (this.calls.push('$connect') === 1) throw new Error('The database is starting up.');
  }

  async $disconnect() {
    this.calls.push('$disconnect');
  }
}
