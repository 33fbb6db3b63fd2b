// box: polkit
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { filter } from 'rxjs';
import { Authority, authorize } from '../../lib/clients/polkit/index.js';
import { DBusError, defineInterface, listen, Variant } from '../../lib/index.js';
import { afterTest, tempFolder } from '../rigs/cleanup.js';
import { connectTo, roundTrip } from '../rigs/daemon.js';
import { expectSameMembers } from '../rigs/definitions.js';
import { session, stopService, system } from '../rigs/in-box.js';
import { AS_NOBODY, installService, waitForAction } from '../rigs/installed-service.js';
import { record, rejection } from '../rigs/outcomes.js';
import { launch, run } from '../rigs/programs.js';
import { deferred } from '../rigs/serving.js';
import { waitFor } from '../rigs/wait.js';

const NAME = 'org.example.Vault';
const ACTION = 'org.example.vault.open';
const Vault = defineInterface(NAME, { methods: { Open: { in: 'ss', out: 's' } }, properties: { Secret: 's' } });
const Agent = defineInterface('org.freedesktop.PolicyKit1.AuthenticationAgent', {
  methods: { BeginAuthentication: { in: 'sssa{ss}sa(sa{sv})' }, CancelAuthentication: { in: 's' } },
});

describe('authorize, with the real polkitd', () => {
  let bus, errors, opened, finished;

  /** Exports a vault whose `Open` checks an action over `polkitBus`. */
  function exportVault(server, polkitBus = server) {
    const Open = async (action, door, context) => {
      await authorize(polkitBus, context, action, { details: { door } }).finally(() => finished++);
      opened++;
      return 'open';
    };
    const Secret = { get: (context) => authorize(polkitBus, context, ACTION).then(() => 'gold') };
    return server.export(
      '/',
      Vault,
      { methods: { Open }, properties: { Secret } },
      { onError: (error) => errors.push(error) },
    );
  }

  before(async () => {
    await installService(NAME, ['/bin/false'], '--action', `${ACTION}=Open $(door)?`);
    await waitForAction(await system(), ACTION);
  });
  let exported;
  beforeEach(async () => {
    [bus, errors, opened, finished] = [await system(), [], 0, 0];
    exported = exportVault(bus);
    await bus.requestName(NAME);
  });

  /** Starts GLib's client as nobody. It makes its call after `begin()`, and prints the result or the error's name. */
  function startCaller(flags, door = 'front') {
    const script = `import sys; from gi.repository import Gio, GLib
print('ready', flush=True); sys.stdin.readline()
try: print(Gio.bus_get_sync(Gio.BusType.SYSTEM).call_sync('${NAME}', '/', '${NAME}', 'Open',
  GLib.Variant('(ss)', ('${ACTION}', '${door}')), None, Gio.DBusCallFlags.${flags}, 2**31 - 1)[0])
except GLib.Error as error: print(Gio.DBusError.get_remote_error(error).split('.')[-1])`;
    const caller = launch('setpriv', [...AS_NOBODY, '/usr/bin/python3', '-c', script]);
    const ready = caller.nextLine();
    const begin = () => ready.then(() => caller.child.stdin.end('\n'));
    return { ...caller, ready, begin, outcome: () => begin().then(caller.nextLine) };
  }
  const INTERACTIVE = 'ALLOW_INTERACTIVE_AUTHORIZATION';

  /** Registers an agent for a caller's process. `answer(cookie, authority)` handles each prompt. */
  async function registerAgent({ ready, child: { pid } }, answer) {
    await ready;
    const agentBus = await system();
    const authority = agentBus.proxy(Authority);
    const agent = { prompts: [], cancelled: deferred() };
    const BeginAuthentication = (_action, message, _icon, _details, cookie) => {
      agent.prompts.push(message);
      return Promise.race([answer(cookie, authority), agent.cancelled.promise]);
    };
    agentBus.export('/agent', Agent, {
      methods: { BeginAuthentication, CancelAuthentication: () => agent.cancelled.resolve() },
    });
    const startTime = BigInt(readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ')[19]);
    const details = { pid: new Variant('u', pid), 'start-time': new Variant('t', startTime) };
    await authority.RegisterAuthenticationAgent({ kind: 'unix-process', details }, 'C', '/agent');
    return agent;
  }
  const authenticate = (cookie, authority) =>
    authority.AuthenticationAgentResponse2(0, cookie, { kind: 'unix-user', details: { uid: new Variant('u', 0) } });
  const openAsRoot = async (action = ACTION) =>
    (await system()).proxy(Vault, { destination: NAME, path: '/' }).Open(action, '');

  it('has the definition that polkitd has', async () => {
    expectSameMembers(Authority, (await bus.introspect(Authority.at)).interfaces);
  });

  it("lets root through, and names the caller's unique name as the subject", async () => {
    const checks = await bus.monitor(["member='CheckAuthorization'"]).open();
    const caller = await system();
    const vault = caller.proxy(Vault, { destination: NAME, path: '/' });
    expect([await vault.Open(ACTION, ''), await vault.$properties.Secret.get()]).to.eql(['open', 'gold']);
    expect((await checks.next()).value.message.body[0]).to.eql([
      'system-bus-name',
      { name: new Variant('s', caller.uniqueName) },
    ]);
  });

  it('shows no prompt to a caller that did not allow one, and tells it that one is needed', async () => {
    const caller = startCaller('NONE');
    const agent = await registerAgent(caller, authenticate);
    expect([await caller.outcome(), agent.prompts, opened, errors]).to.eql([
      'InteractiveAuthorizationRequired',
      [],
      0,
      [],
    ]);
  });

  it('lets a caller through who authenticates, after longer than the default timeout', async function () {
    this.timeout(60_000);
    const caller = startCaller(INTERACTIVE);
    const agent = await registerAgent(caller, (...args) => sleep(26_000).then(() => authenticate(...args)));
    expect([await caller.outcome(), agent.prompts]).to.eql(['open', ['Open front?']]);
  });

  for (const [what, answer] of Object.entries({
    'fails to authenticate': () => {},
    'dismisses the prompt': () => Promise.reject(new DBusError('org.freedesktop.PolicyKit1.Error.Cancelled')),
    'has no agent': undefined,
  })) {
    it(`denies a caller who ${what}`, async () => {
      const caller = startCaller(INTERACTIVE);
      if (answer) await registerAgent(caller, answer);
      expect([await caller.outcome(), opened, errors]).to.eql(['AccessDenied', 0, []]);
    });
  }

  it('gives its details to the rules, which allow and deny', async () => {
    const file = '/etc/polkit-1/rules.d/10-vault.rules';
    const rule = `({ back: polkit.Result.YES, roof: polkit.Result.NO })[action.lookup('door')]`;
    writeFileSync(file, `polkit.addRule(function (action) { return ${rule}; });`);
    afterTest(() => rmSync(file));
    await waitFor('polkit to read the rule', async () => (await startCaller('NONE', 'back').outcome()) === 'open');
    expect(await startCaller('NONE', 'roof').outcome()).to.equal('AccessDenied');
  });

  it('cancels the prompt when the caller leaves', async () => {
    const cancellations = record(bus.monitor(["member='CancelCheckAuthorization'"]));
    const caller = startCaller(INTERACTIVE);
    const agent = await registerAgent(caller, () => new Promise(() => {}));
    await caller.begin();
    await waitFor('the prompt', () => agent.prompts.length > 0);
    await caller.kill();
    await Promise.all([agent.cancelled.promise, cancellations.count(1), waitFor('the handler', () => finished === 1)]);
    await roundTrip(bus);
    expect([opened, errors]).to.eql([0, []]);
  });

  it('lets one user have only eight prompts open, so that 130 of them do not keep root waiting', async () => {
    const script = `import sys; from gi.repository import Gio, GLib
print('ready', flush=True); sys.stdin.readline()
buses = [Gio.DBusConnection.new_for_address_sync('${process.env.DBUS_SYSTEM_BUS_ADDRESS}', Gio.DBusConnectionFlags(9), None, None) for _ in range(2)]
for bus in buses * 65: bus.call('${NAME}', '/', '${NAME}', 'Open', GLib.Variant('(ss)', ('${ACTION}', '')), None, Gio.DBusCallFlags.${INTERACTIVE}, -1, None, lambda *_: None)
GLib.MainLoop().run()`;
    const caller = launch('setpriv', [...AS_NOBODY, '/usr/bin/python3', '-c', script]);
    const agent = await registerAgent({ ...caller, ready: caller.nextLine() }, () => new Promise(() => {}));
    const calls = record(bus.messages.pipe(filter(({ member }) => member === 'Open')));
    caller.child.stdin.end('\n');
    await calls.count(130);
    await waitFor('eight prompts', () => agent.prompts.length >= 8);
    const root = (await system()).proxy(Vault, { destination: NAME, path: '/' }).$with({ interactiveAuth: true });
    expect([await root.Open(ACTION, ''), agent.prompts.length]).to.eql(['open', 8]);
  });

  describe('fails closed, and tells the author,', () => {
    async function expectFailure(call, cause) {
      expect((await rejection(call, DBusError)).errorName).to.match(/\.Failed$/);
      expect([opened, errors.length]).to.eql([0, 1]);
      expect(errors[0].message).to.match(cause);
    }

    it('for an unknown action', () =>
      expectFailure(openAsRoot('org.example.typo'), /org.example.typo is not registered; install/));

    it('without polkitd', async () => {
      await stopService(await system(), Authority.at.destination);
      await expectFailure(openAsRoot(), /provided by polkitd/);
    });

    it('if polkitd dies during a prompt', async () => {
      const caller = startCaller(INTERACTIVE);
      await registerAgent(caller, () => stopService(bus, Authority.at.destination));
      expect([await caller.outcome(), opened]).to.eql(['Failed', 0]);
      expect(errors[0].message).to.include('polkit could not check');
    });

    it('on a direct connection', async () => {
      const server = await listen(`unix:dir=${tempFolder()}`);
      afterTest(() => server.close());
      record(server, (peer) => exportVault(peer, bus));
      const client = await connectTo(server.address, { peer: true });
      await expectFailure(client.proxy(Vault, { path: '/' }).Open(ACTION, ''), /direct connection/);
    });

    it("for a call on the session bus, whose sender's name belongs to a root process on the system bus", async () => {
      const server = await session();
      exportVault(server, bus);
      // busctl gets the next name on the session bus. This process takes that name on the system bus.
      const numberOf = ({ uniqueName }) => Number(uniqueName.split('.')[1]);
      let [onSession, onSystem] = [await session(), await system()];
      while (numberOf(onSession) + 1 < numberOf(onSystem)) await (onSession = await session()).close();
      while (numberOf(onSystem) < numberOf(onSession) + 1) onSystem = await system();
      await rejection(run('busctl', ['--user', 'call', server.uniqueName, '/', NAME, 'Open', 'ss', ACTION, '']));
      expect([opened, errors.map(({ message }) => message.split(';')[0])]).to.eql([
        0,
        ['the call did not come over the bus that authorize was given'],
      ]);
    });

    it('in a getter that runs for an announcement', async () => {
      const changes = record((await system()).signals({ sender: NAME }), ({ body }) => body.slice(1));
      await waitFor('an announcement', () => (exported.changed('Secret'), changes.values.length > 0));
      expect(changes.values[0]).to.eql([{}, ['Secret']]);
      expect(errors[0].message).to.include("a handler's last argument");
    });
  });
});
