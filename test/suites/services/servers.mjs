// Starts throwaway PostgreSQL, PgBouncer and Redis servers, and replicas, brokers and MongoDB if asked, on free loopback ports.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { installProgram } from '../../support/conda.mjs';

export const INITDB_ARGS = [
  '-D',
  'pg',
  '-U',
  'test',
  '-A',
  'trust',
  '-E',
  'UTF8',
  '--no-locale',
  '--no-sync',
];

export function findProgram(name, debianPackage) {
  const versions = existsSync('/usr/lib/postgresql') ? readdirSync('/usr/lib/postgresql') : [];
  const folders = [
    ...(process.env.PATH ?? '').split(delimiter),
    '/usr/sbin',
    ...versions.map((version) => `/usr/lib/postgresql/${version}/bin`),
  ];
  const path = folders.map((folder) => join(folder, name)).find((file) => existsSync(file));
  if (!path) throw new Error(`${name} was not found. Install it: apt-get install ${debianPackage}`);
  return path;
}

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** PostgreSQL and PgBouncer refuse to run as root. */
export function unprivileged() {
  if (process.getuid() !== 0) return {};
  const id = (flag) => Number(execFileSync('id', [flag, 'nobody']));
  return { uid: id('-u'), gid: id('-g') };
}

async function startBrokers(folder, serve) {
  const ports = [];
  while (ports.length < 5) ports.push(await freePort());
  const [nats, mqtt, amqp, epmd, erlang] = ports;
  const write = (name, text) => (writeFileSync(join(folder, name), text), join(folder, name));
  await serve(
    findProgram('nats-server', 'nats-server'),
    ['-a', '127.0.0.1', '-p', `${nats}`],
    'Server is ready',
  );
  const mosquitto = write('mosquitto.conf', `listener ${mqtt} 127.0.0.1\nallow_anonymous true\n`);
  await serve(findProgram('mosquitto', 'mosquitto'), ['-c', mosquitto], ' running');
  // Left to itself, Erlang would start one that outlives the tests.
  await serve(
    findProgram('epmd', 'rabbitmq-server'),
    ['-d', '-address', '127.0.0.1', '-port', `${epmd}`],
    'epmd running',
  );
  await serve('/usr/lib/rabbitmq/bin/rabbitmq-server', [], 'completed with', {
    HOME: folder,
    ERL_EPMD_PORT: `${epmd}`,
    RABBITMQ_NODENAME: 'test@localhost',
    RABBITMQ_DIST_PORT: `${erlang}`,
    RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS:
      // Left to themselves, Erlang's threads spin while they wait for work.
      '+sbwt none +sbwtdcpu none +sbwtdio none -kernel inet_dist_use_interface {127,0,0,1}',
    RABBITMQ_MNESIA_BASE: join(folder, 'rabbitmq'),
    RABBITMQ_LOG_BASE: join(folder, 'rabbitmq-log'),
    RABBITMQ_CONFIG_FILE: write('rabbitmq.conf', `listeners.tcp.default = 127.0.0.1:${amqp}\n`),
    RABBITMQ_ENABLED_PLUGINS_FILE: write('rabbitmq.plugins', '[].\n'),
  });
  return {
    NATS_URL: `nats://127.0.0.1:${nats}`,
    MQTT_URL: `mqtt://127.0.0.1:${mqtt}`,
    RABBITMQ_URL: `amqp://127.0.0.1:${amqp}`,
    // With these two, `rabbitmqctl` finds the broker.
    RABBITMQ_HOME: folder,
    ERL_EPMD_PORT: `${epmd}`,
  };
}

/** A PostgreSQL standby, a Redis replica that takes writes, and a Redis cluster of one pair. */
async function startReplicas({ pgPort, redisPort, options }, serve) {
  const ports = [];
  while (ports.length < 6) ports.push(`${await freePort()}`);
  const [standby, replica, ...cluster] = ports;
  const local = (port) => ['-h', '127.0.0.1', '-p', `${port}`];
  const backup = ['-D', 'standby', '-U', 'test', '-R', '-N', '-c', 'fast', ...local(pgPort)];
  execFileSync(findProgram('pg_basebackup', 'postgresql'), backup, options);
  const postgres = findProgram('postgres', 'postgresql');
  await serve(postgres, ['-D', 'standby', ...local(standby), '-k', '', '-F'], 'ready to accept');
  const redis = (port, settings) =>
    serve(
      findProgram('redis-server', 'redis-server'),
      `--bind 127.0.0.1 --port ${port} --dbfilename ${port}.rdb --repl-diskless-sync-delay 0 ${settings}`.split(
        ' ',
      ),
      'Ready to accept connections',
    );
  await redis(replica, `--replicaof 127.0.0.1 ${redisPort} --replica-read-only no`);
  for (const [port, bus] of [cluster.slice(0, 2), cluster.slice(2)])
    await redis(
      port,
      `--cluster-enabled yes --cluster-port ${bus} --cluster-config-file ${port}.conf`,
    );
  return {
    STANDBY_URL: `postgres://test@127.0.0.1:${standby}/postgres`,
    REDIS_REPLICA_URL: `redis://127.0.0.1:${replica}`,
    REDIS_CLUSTER_PORTS: cluster.join(),
  };
}

async function startMongo(serve) {
  const port = await freePort();
  const mongod = installProgram(join(tmpdir(), 'nestjs-startup-mongodb'), 'mongodb=8', 'mongod');
  const args = ['--bind_ip', '127.0.0.1', '--port', `${port}`, '--dbpath', '.', '--nounixsocket'];
  await serve(mongod, args, 'Waiting for connections');
  return { MONGODB_URL: `mongodb://127.0.0.1:${port}` };
}

/** Calls `work` with the servers' addresses, and stops them whatever happens. */
export async function withServers(work, { brokers = false, replicas = false, mongo = false } = {}) {
  const [initdb, postgres] = ['initdb', 'postgres'].map((name) => findProgram(name, 'postgresql'));
  const redis = findProgram('redis-server', 'redis-server');
  const pgbouncer = findProgram('pgbouncer', 'pgbouncer');
  const folder = mkdtempSync(join(tmpdir(), 'nestjs-startup-services-'));
  chmodSync(folder, 0o777);
  const options = { cwd: folder, ...unprivileged() };
  const running = [];

  const serve = (program, args, readyLine, env = {}) =>
    new Promise((resolve, reject) => {
      const child = spawn(program, args, { ...options, env: { ...process.env, ...env } });
      let output = '';
      const read = (data) => (output += data).includes(readyLine) && resolve();
      for (const stream of [child.stdout, child.stderr]) stream.on('data', read);
      const ended = once(child, 'exit');
      ended.then(() => reject(new Error(`${program} ended:\n${output}`)), reject);
      running.push({ child, ended });
    });

  try {
    const [pgPort, bouncerPort, redisPort] = [await freePort(), await freePort(), await freePort()];
    execFileSync(initdb, INITDB_ARGS, options);
    writeFileSync(
      join(folder, 'pgbouncer.ini'),
      `[databases]
transaction = host=127.0.0.1 port=${pgPort} dbname=postgres user=test pool_mode=transaction
session = host=127.0.0.1 port=${pgPort} dbname=postgres user=test pool_mode=session
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${bouncerPort}
unix_socket_dir =
auth_type = any
`,
    );
    await serve(
      postgres,
      ['-D', 'pg', '-h', '127.0.0.1', '-p', `${pgPort}`, '-k', '', '-F'],
      'ready to accept connections',
    );
    await serve(pgbouncer, ['pgbouncer.ini'], 'process up');
    await serve(
      redis,
      ['--bind', '127.0.0.1', '--port', `${redisPort}`, '--save', ''],
      'Ready to accept connections',
    );
    return await work({
      ...(replicas && (await startReplicas({ pgPort, redisPort, options }, serve))),
      ...(mongo && (await startMongo(serve))),
      ...(brokers && (await startBrokers(folder, serve))),
      POSTGRES_URL: `postgres://test@127.0.0.1:${pgPort}/postgres`,
      PGBOUNCER_URL: `postgres://test@127.0.0.1:${bouncerPort}`,
      REDIS_URL: `redis://127.0.0.1:${redisPort}`,
    });
  } finally {
    for (const { child } of running)
      child.kill(child.spawnfile === postgres ? 'SIGINT' : 'SIGTERM');
    await Promise.allSettled(running.map(({ ended }) => ended));
    rmSync(folder, { recursive: true, force: true });
  }
}
