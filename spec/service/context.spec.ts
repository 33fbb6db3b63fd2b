import { AsyncLocalStorage } from 'node:async_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { compileFunction } from 'node:vm';
import { expect } from 'chai';
import ts from 'typescript';
import { defineInterface } from '../../lib/index.js';
import { afterTest } from '../rigs/cleanup.js';
import { startDaemon } from '../rigs/daemon.js';
import { runScript } from '../rigs/programs.js';
import { deferred, NAME, PROPERTIES, startServing } from '../rigs/serving.js';

const App = defineInterface('a.App', { methods: { Run: { out: 's' } } });

describe("a handler's async context", () => {
  /** Each handler gets the function that closes the bus with an endless drain, which must not wait for that handler. */
  const CLOSERS = {
    'compiled for ES2016': (close) => {
      const source = `const run = async () => { await sleep(1); await close(); return 'bye'; };`;
      const code = ts.transpile(source, { target: ts.ScriptTarget.ES2016 });
      return compileFunction(`${code}; return run;`, ['close', 'sleep'])(close, sleep);
    },
    'through a shutdown routine whose promise has other listeners': (close) => async () => {
      const shutdown = sleep(1).then(close);
      void shutdown.then(() => {});
      await shutdown;
      return 'bye';
    },
    "in a timer's callback": (close) => () =>
      new Promise((resolve) => setTimeout(() => close().then(() => resolve('bye')))),
    'below more async functions than a stack trace holds': (close) => async () => {
      const descend = async (depth) => void (await (depth === 0 ? sleep(1).then(close) : descend(depth - 1)));
      await descend(300);
      return 'bye';
    },
  };
  for (const [how, handlerFor] of Object.entries(CLOSERS)) {
    it(`tells close() who called it: ${how}`, async () => {
      const { server, call } = await startServing();
      server.export('/', App, { methods: { Run: handlerFor(() => server.close({ drain: Infinity })) } });
      expect((await call('/', App.name, 'Run')).body).to.eql(['bye']);
    });
  }

  it('ends with the reply, so that a timer that the handler left closes the bus as any other code does', async () => {
    const { server, call } = await startServing();
    const [isTime, slowStarted, slowResult] = [deferred(), deferred(), deferred()];
    let closed;
    const leaveTimer = () => {
      closed = isTime.promise.then(() => server.close({ drain: Infinity }));
      return 'first';
    };
    server.export('/first', App, { methods: { Run: leaveTimer } });
    server.export('/slow', App, { methods: { Run: () => (slowStarted.resolve(), slowResult.promise) } });
    await call('/first', App.name, 'Run');
    const slow = call('/slow', App.name, 'Run');
    await slowStarted.promise;
    isTime.resolve();
    slowResult.resolve('drained');
    expect((await slow).body).to.eql(['drained']);
    await closed;
  });

  for (const order of ['concurrent', 'serial']) {
    for (const method of ['run', 'enterWith']) {
      it(`keeps a store that one ${order} handler set by ${method} from the next handler and from getters`, async () => {
        const { server, client, call, recordSignals } = await startServing();
        const signals = await recordSignals();
        const user = new AsyncLocalStorage();
        afterTest(() => user.disable());
        const seen = [];
        const look = () => (seen.push(user.getStore()), '');
        const work = () => {
          exported.changed('Name');
          return exported.emit('Ran').then(() => sleep(1, 'done'));
        };
        const Run = () => {
          look();
          if (method === 'run') return user.run('alice', work);
          user.enterWith('alice');
          return work();
        };
        const Watched = defineInterface(App.name, {
          methods: App.methods,
          signals: { Ran: '' },
          properties: { Name: 's' },
        });
        const exported = server.export(
          '/',
          Watched,
          { methods: { Run }, properties: { Name: { get: look } } },
          { order },
        );
        const app = client.proxy(App, { destination: NAME, path: '/' });
        await Promise.all([app.Run(), app.Run(), app.Run(), call('/', PROPERTIES, 'GetAll', 's', '')]);
        await signals.count(6);
        expect(seen).to.eql(Array(7).fill(undefined));
      });
    }
  }

  it('leaves the promises of the process untracked while no handler runs', async () => {
    const { address } = await startDaemon();
    const output = await runScript(`
      import { executionAsyncId } from 'node:async_hooks';
      import { setImmediate as turn } from 'node:timers/promises';
      import { connect, defineInterface } from 'dbus-rx';
      const isTracked = async () => (await turn(), await 0, executionAsyncId() !== 0);
      const App = defineInterface('a.App', { methods: { Run: {} } });
      const bus = await connect(${JSON.stringify(address)});
      bus.export('/', App, { methods: { Run: () => turn() } });
      await bus.proxy(App, { destination: bus.uniqueName, path: '/' }).Run();
      await turn();
      console.log(await isTracked());
      await bus.close();`);
    expect(output.trim()).to.equal('false');
  });
});
