import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { afterTest, tempFolder } from './cleanup.js';

/** Passes bytes to a socket, so that a test can cut a client off while the bus still counts it as connected. */
export async function startRelay(target) {
  const socket = join(tempFolder(), 'relay');
  const pairs = new Set();
  const server = createServer((near) => {
    const pair = { near, far: connect(target), isCut: false };
    pairs.add(pair);
    const drop = () => (near.destroy(), pair.far.destroy());
    near.on('error', () => {}).on('close', () => pair.isCut || pair.far.end());
    pair.far.on('error', drop).on('close', () => (pairs.delete(pair), near.destroySoon()));
    near.pipe(pair.far, { end: false });
    pair.far.pipe(near);
    near.on('close', () => pair.far.resume());
  });
  const relay = {
    socket,
    address: `unix:path=${socket}`,
    /** Hangs up on the clients, and not on the bus. */
    cut() {
      for (const pair of pairs) Object.assign(pair, { isCut: true }).near.destroy();
    },
    /** Lets the bus find out about those that were cut. */
    async bury() {
      const dead = [...pairs].filter(({ isCut }) => isCut);
      await Promise.all(dead.map(({ far }) => new Promise((resolve) => far.once('close', resolve).end())));
    },
  };
  afterTest(() => {
    for (const { near, far } of pairs) for (const end of [near, far]) end.destroy();
    server.close();
  });
  await once(server.listen(socket), 'listening');
  return relay;
}
