// A registry on loopback for the packages in the given JSON file. It prints its address.
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';

const packages = JSON.parse(readFileSync(process.argv[2], 'utf8'));
const server = createServer((request, response) => {
  const path = decodeURIComponent(request.url.slice(1));
  const file = packages[path.replace(/\.tgz$/, '')];
  if (file) return response.end(Buffer.from(file.tarball, 'base64'));
  const versions = Object.entries(packages)
    .filter(([, { manifest }]) => manifest.name === path)
    .map(([id, { manifest }]) => [
      manifest.version,
      { ...manifest, dist: { tarball: `${address()}/${id}.tgz` } },
    ]);
  if (versions.length === 0) return response.writeHead(404).end('{}');
  response.setHeader('content-type', 'application/json');
  response.end(
    JSON.stringify({
      name: path,
      'dist-tags': { latest: versions[0][0] },
      versions: Object.fromEntries(versions),
    }),
  );
});
const address = () => `http://127.0.0.1:${server.address().port}`;
server.listen(0, '127.0.0.1', () => console.log(address()));
process.stdin.on('end', () => process.exit()).resume();
