import { inspect } from 'node:util';
import { expect } from 'chai';
import { defineInterface } from '../lib/index.js';
import { startDaemon } from './rigs/daemon.js';
import { record } from './rigs/outcomes.js';
import { launch, QUICK_START, ROOT, runScript } from './rigs/programs.js';

const oneLine = (value) => inspect(value, { breakLength: Infinity });

describe('console.log', () => {
  it('shows the address, names and state of a bus', async () => {
    const daemon = await startDaemon();
    const options = { shared: true, reconnect: true };
    const [bus, sharing] = await Promise.all([daemon.connect(options), daemon.connect(options)]);
    await bus.requestName('org.example.A');
    const start = `Bus { address: '${daemon.address}', uniqueName: '${bus.uniqueName}'`;
    expect(oneLine(bus)).to.equal(`${start}, names: [ 'org.example.A' ], state: 'connected' }`);
    await sharing.close();
    expect([oneLine(bus), oneLine(sharing)].map((text) => /state: '(\w+)'/.exec(text)[1])).to.eql([
      'connected',
      'closed',
    ]);
    await daemon.kill();
    await record(bus.state).until((states) => states.includes('reconnecting'));
    expect(oneLine({ in: { an: bus } })).to.equal(`{ in: { an: ${start}, names: [], state: 'reconnecting' } } }`);
  });

  it('shows what a monitor or a stream of raw calls is for', async () => {
    const bus = await (await startDaemon()).connect();
    expect(inspect(bus.monitor(["member='A'"]))).to.equal(`Stream { monitor: [ "member='A'" ] }`);
    expect(inspect(bus.calls('/a/*'))).to.equal("Stream { calls: '/a/*' }");
  });

  it('shows the interface and path of an export, and whether it is closed', async () => {
    const bus = await (await startDaemon()).connect();
    const exported = bus.export('/items/:id', defineInterface('org.example.Item', {}), {});
    expect(inspect(exported)).to.equal('Export(org.example.Item at /items/:id)');
    exported.close();
    expect(inspect(exported)).to.equal('Export(org.example.Item at /items/:id, closed)');
    expect(inspect(bus.exportManager('/'))).to.equal('Export(org.freedesktop.DBus.ObjectManager at /)');
  });
});

describe('NODE_DEBUG', () => {
  /** Sends a secret in a call, a reply, an error and a signal, follows a name, and outlives a restart of the bus. */
  const PROGRAM = `import { DBusError, defineInterface, sessionBus } from 'dbus-rx';
    const name = 'org.example.Safe';
    const Safe = defineInterface(name, { methods: { Echo: { in: 's', out: 's' }, Fail: {} }, signals: { Opened: 's' } });
    const bus = await sessionBus({ reconnect: true });
    const methods = { Echo: (text) => text, Fail() { throw new DBusError('org.example.Wrong', 'hunter2'); } };
    const exported = bus.export('/safe', Safe, { methods });
    const safe = bus.proxy(Safe, { destination: name, path: '/safe' });
    const opened = await safe.$signals.Opened.open();
    await bus.requestName(name);
    await safe.Echo('hunter2\\nsecond line');
    await safe.Fail().catch(() => {});
    await exported.emit('Opened', 'hunter2');
    await opened.next();
    await opened.return();
    const states = await bus.state.open();
    console.log(bus.uniqueName);
    for (let count = 0; count < 3; count++) await states.next();
    await bus.close();`;

  /** Resolves with the lines that the program printed on standard error, and its first unique name. */
  async function traceWith(NODE_DEBUG) {
    const daemon = await startDaemon();
    const env = { ...QUICK_START, NODE_DEBUG, DBUS_SESSION_BUS_ADDRESS: daemon.address };
    const program = launch(process.execPath, ['--input-type=module', '--eval', PROGRAM], { cwd: ROOT, env });
    const output = program.child.stderr.toArray();
    const name = await program.nextLine();
    await daemon.kill();
    await daemon.restart();
    return { name, lines: (await output).join('').split('\n').slice(0, -1) };
  }

  it('prints one line for each message, rule, owner change and reconnection, without bodies', async () => {
    const { name, lines } = await traceWith('dbus-rx');
    for (const line of lines) expect(line).to.match(/^DBUS-RX \d+: \S+ \w+/);
    const trace = lines.join('\n');
    const call = 'destination=org.example.Safe path=/safe interface=org.example.Safe member=Echo signature=s';
    for (const expected of [
      `${name} sent method_call serial=\\d+ ${call}$`,
      `${name} received method_call serial=\\d+ sender=${name} ${call}$`,
      'sent method_return serial=\\d+ replySerial=\\d+',
      'received error .* errorName=org.example.Wrong',
      'received signal .* member=Opened',
      "rule added: .*member='Opened'",
      "rule removed: .*member='Opened'",
      `owner of org.example.Safe: ${name}$`,
      'connected to unix:',
      'lost',
      'reconnected',
      'closed$',
    ]) {
      expect(trace).to.match(new RegExp(expected, 'm'));
    }
    expect(trace).to.not.include('hunter2');
  });

  it('adds the bodies, still on one line each, if dbus-rx:bodies is named too', async () => {
    const { lines } = await traceWith('dbus-rx,dbus-rx:bodies');
    for (const line of lines) expect(line).to.match(/^DBUS-RX /);
    expect(lines.filter((line) => line.includes("body=[ 'hunter2"))).to.have.length(8);
  });

  it('does not add the bodies for a wildcard', async () => {
    const trace = (await traceWith('dbus-rx*')).lines.join('\n');
    expect(trace).to.include('member=Echo').and.not.include('hunter2');
  });

  it('prints nothing unless it names dbus-rx', async () => {
    expect((await traceWith('other')).lines).to.eql([]);
  });

  it("adds to a call's error where the call was made, for code that does not await it", async () => {
    const script = `import { sessionBus } from 'dbus-rx';
      const bus = await sessionBus();
      (function evening() {
        bus.daemon.GetNameOwner('a.b').catch(({ stack }) => console.log(stack)).then(() => bus.close());
      })();`;
    const env = { NODE_DEBUG: 'dbus-rx', DBUS_SESSION_BUS_ADDRESS: (await startDaemon()).address };
    expect(await runScript(script, env)).to.match(/^DBusError.*the call was made here.*at evening/s);
  });
});

describe('the source maps', () => {
  it('lead a stack to the line in lib/', async () => {
    const script = `import { readFileSync } from 'node:fs';
      import { sessionBus } from 'dbus-rx';
      const { stack } = await sessionBus({ timout: 1 }).catch((error) => error);
      const [, file, line] = /\\((\\S+):(\\d+):\\d+\\)/.exec(stack);
      console.log(file, readFileSync(file, 'utf8').split('\\n')[line - 1]);`;
    const printed = await runScript(script, { NODE_OPTIONS: '--enable-source-maps' });
    expect(printed).to.match(/\/lib\/base\/options\.ts +throw new MarshalError\(.*unknown key/);
  });
});
