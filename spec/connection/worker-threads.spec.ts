import { once } from 'node:events';
import { openSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { Worker } from 'node:worker_threads';
import { expect } from 'chai';
import { defineInterface, UnixFd } from '../../lib/index.js';
import { afterTest } from '../rigs/cleanup.js';
import { connectTo, startDaemon } from '../rigs/daemon.js';
import { record } from '../rigs/outcomes.js';
import { ROOT } from '../rigs/programs.js';

const NAME = 'a.Thread';
const SPEC = { methods: { Open: { in: 'hay', out: 'hay' }, End: { in: 's' } } };
const FILE = join(ROOT, 'LICENSE');

/** A worker that serves on the bus and on a socket of its own. The argument of `End` says how the worker ends. */
const SOURCE = `
  const { openSync } = require('node:fs');
  const { parentPort, workerData } = require('node:worker_threads');
  const { connect, defineInterface, listen, UnixFd } = require(${JSON.stringify(join(ROOT, 'dist/cjs/index.js'))});
  (async () => {
    const bus = await connect(workerData.bus, { unixFds: true });
    const listener = await listen(workerData.own, { unixFds: true });
    const ends = {
      close: () => Promise.all([listener, ...served].map((each) => each.close())),
      exit: () => process.exit(),
      throw: () => { throw new Error('on purpose'); },
      terminate() {},
    };
    const methods = {
      Open(fd, bytes) {
        fd.close();
        return [new UnixFd(openSync(${JSON.stringify(FILE)})), bytes];
      },
      End: (how) => void setTimeout(ends[how]),
    };
    const served = [];
    const serve = (each) => {
      served.push(each);
      each.export('/', defineInterface('${NAME}', ${JSON.stringify(SPEC)}), { methods });
    };
    serve(bus);
    listener.subscribe(serve);
    await bus.requestName('${NAME}');
    parentPort.postMessage('ready');
  })();`;

describe('a worker thread with unixFds', () => {
  for (const how of ['close', 'exit', 'throw', 'terminate']) {
    it(`passes descriptors without a warning, and closes only its own connections when it ends by ${how}`, async () => {
      const daemon = await startDaemon();
      const bus = await daemon.connect({ unixFds: true });
      const owners = record(bus.watchName(NAME), Boolean);
      await owners.count(1);
      const workerData = { bus: daemon.address, own: `unix:path=${daemon.folder}/own` };
      const worker = new Worker(SOURCE, { eval: true, workerData, stderr: true, execArgv: [] });
      afterTest(() => worker.terminate());
      const printed = text(worker.stderr);
      await once(worker, 'message');
      const exited = new Promise((resolve) => worker.on('error', () => {}).on('exit', resolve));

      const peer = await connectTo(workerData.own, { peer: true, unixFds: true });
      const proxies = [bus, peer].map((each) =>
        each.proxy(defineInterface(NAME, SPEC), { destination: NAME, path: '/' }),
      );
      using own = new UnixFd(openSync(FILE));
      const before = readdirSync('/proc/self/fd').length;
      for (const proxy of proxies) {
        const [fd, bytes] = await proxy.Open(own, Buffer.alloc(2_000_000));
        expect([readFileSync(fd.fd, 'utf8'), bytes.length]).to.eql([readFileSync(FILE, 'utf8'), 2_000_000]);
        fd.close();
      }
      await proxies[0].End(how);
      expect(readdirSync('/proc/self/fd').length).to.be.at.most(before);
      if (how === 'terminate') await worker.terminate();
      await exited;
      expect([await owners.count(3), await printed]).to.eql([[false, true, false], '']);
      await record(peer.messages).ended();
    });
  }
});
