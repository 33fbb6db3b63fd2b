import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { afterTest, tempFolder } from './cleanup.js';

function destroy({ toClient, toBus }) {
  toClient.destroy();
  toBus.destroy();
}

/** Forwards connections to a bus's socket, so that a test can disconnect a client without the bus noticing. */
export async function startRelay(target) {
  const socket = join(tempFolder(), 'relay');
  const pairs = new Set();
  const server = createServer((toClient) => {
    const toBus = connect(target);
    const pair = { toClient, toBus, isCut: false };
    pairs.add(pair);
    toClient.pipe(toBus, { end: false });
    toBus.pipe(toClient);
    toClient.on('error', () => {});
    toClient.on('close', () => {
      if (!pair.isCut) toBus.end();
      // A socket closes only once its data has been read, so discard what the bus still sends.
      toBus.resume();
    });
    toBus.on('error', () => destroy(pair));
    toBus.on('close', () => {
      pairs.delete(pair);
      toClient.destroySoon();
    });
  });
  const relay = {
    socket,
    address: `unix:path=${socket}`,
    /** Disconnects the clients, but keeps their connections to the bus open. */
    cut() {
      for (const pair of pairs) {
        pair.isCut = true;
        pair.toClient.destroy();
      }
    },
    /** Closes the connections that `cut` left open, and resolves when the bus has closed its ends too. */
    async closeBusSide() {
      const cut = [...pairs].filter(({ isCut }) => isCut);
      await Promise.all(cut.map(({ toBus }) => new Promise((resolve) => toBus.once('close', resolve).end())));
    },
  };
  afterTest(() => {
    pairs.forEach(destroy);
    server.close();
  });
  await once(server.listen(socket), 'listening');
  return relay;
}
