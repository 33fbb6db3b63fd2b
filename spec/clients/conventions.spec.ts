// Tries each convention of docs/clients/writing.md on every client. debian-13.spec.ts has the one about definitions.
import { getEventListeners } from 'node:events';
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { Subject } from 'rxjs';
import { CallTimeoutError, ConnectionClosedError, DBusError, MarshalError, MessageFlags } from '../../lib/index.js';
import { tempFolder } from '../rigs/cleanup.js';
import { roundTrip, rulesOnBus, startDaemon } from '../rigs/daemon.js';
import { record, recordWarnings, rejection } from '../rigs/outcomes.js';
import { ROOT } from '../rigs/programs.js';
import { waitFor } from '../rigs/wait.js';
import { CLIENTS } from './conventions-table.js';

const FUNCTIONS = Object.entries(CLIENTS).flatMap(([clientName, client]) =>
  Object.entries(client.functions).map(([name, facts]) => ({
    title: `${clientName}'s ${name}`,
    name,
    client,
    keeps: (convention) => !facts.exceptions?.includes(convention),
    ...facts,
  })),
);

const standardError = (name) => new DBusError(`org.freedesktop.DBus.Error.${name}`, 'refused');

function isOpen(file) {
  const targetOf = (fd) => {
    try {
      return readlinkSync(`/proc/self/fd/${fd}`);
    } catch {
      return undefined;
    }
  };
  return readdirSync('/proc/self/fd').some((fd) => targetOf(fd) === file);
}

describe('the conventions of the clients', () => {
  let daemon, bus, lockFile, warnings;
  beforeEach(async () => {
    daemon = await startDaemon();
    bus = await daemon.connect({ unixFds: true });
    lockFile = join(tempFolder(), 'lock');
    warnings = recordWarnings();
  });

  /** Starts a stand-in for a client's service. It answers no call if `isHung`, and refuses the methods in `refusals`. */
  async function serve({ service, replies = {} }, { isHung = false, refusals = {} } = {}) {
    const server = await daemon.connect({ unixFds: true });
    const emit = (path, name, member, signature, ...body) =>
      void server.emit({ path, interface: name, member, signature, body });
    const messages = new Subject();
    const answer = (call) => {
      const { member } = call.message;
      if (member in refusals) call.fail(refusals[member]);
      else if (!isHung) call.reply(replies[member]?.({ emit, lockFile }));
      messages.next(call.message);
    };
    for (const path of ['/', '/*']) record(server.calls(path), answer);
    const calls = record(messages);
    await server.requestName(service);
    const callOf = async (member) =>
      (await calls.until((all) => all.some((each) => each.member === member))).find((each) => each.member === member);
    return { server, calls, callOf };
  }

  /** Returns a bus on which a function gets no answer from its service, or from the bus if it has no service. */
  async function hungBus({ client, talksOnlyToBus }) {
    if (!talksOnlyToBus) return serve(client, { isHung: true }).then(() => bus);
    const other = await startDaemon();
    const reconnecting = await other.connect({ reconnect: true });
    await other.kill();
    await record(reconnecting.state).until((states) => states.includes('reconnecting'));
    return reconnecting;
  }

  const rulesLeft = () => roundTrip(bus).then(() => rulesOnBus(bus));

  const forEach = (test, title, body) => {
    for (const each of FUNCTIONS.filter(test)) it(`${each.title} ${title}`, () => body(each));
  };

  it('has every function of every client in its table', () => {
    const folders = readdirSync(join(ROOT, 'lib/clients')).filter((folder) => folder !== 'shared');
    expect(Object.keys(CLIENTS)).to.have.members(folders);
    for (const { module, functions } of Object.values(CLIENTS)) {
      const exported = Object.keys(module).filter((name) => typeof module[name] === 'function' && /^[a-z]/.test(name));
      expect(Object.keys(functions)).to.have.members(exported);
    }
  });

  it('has each exception named in the manual', () => {
    const [, section] = readFileSync(join(ROOT, 'docs/clients/writing.md'), 'utf8').split('## Exceptions');
    for (const { name, exceptions, silent } of FUNCTIONS)
      if (exceptions ?? silent) expect(section).to.include(`\`${name}\``);
  });

  describe('for arguments:', () => {
    forEach(
      (each) => each.waits,
      'refuses an unknown key',
      async ({ waits }) => {
        await rejection(waits(bus, { colour: 1 }), MarshalError, 'unknown key "colour"');
      },
    );
    forEach(
      (each) => each.stream?.length === 2,
      'refuses an unknown key',
      ({ stream }) => {
        expect(() => stream(bus, { colour: 1 })).to.throw(MarshalError, 'unknown key "colour"');
      },
    );
  });

  describe('for waiting:', () => {
    forEach(
      (each) => each.waits,
      'ends at an abort, before or during the wait',
      async (each) => {
        const hung = await hungBus(each);
        await rejection(each.waits(hung, { signal: {} }), MarshalError, 'signal');
        await rejection(each.waits(hung, { signal: AbortSignal.abort(new RangeError('early')) }), RangeError, 'early');
        const controller = new AbortController();
        const aborted = rejection(each.waits(hung, { signal: controller.signal }), RangeError, 'enough');
        for (let trip = 0; trip < 5; trip++) await roundTrip(bus);
        controller.abort(new RangeError('enough'));
        await aborted;
        expect([getEventListeners(controller.signal, 'abort'), await rulesLeft()]).to.eql([[], []]);
      },
    );

    const hasTimeout = (each) => each.waits && each.keeps('timeout');
    forEach(hasTimeout, 'ends at its timeout', async (each) => {
      const hung = await hungBus(each);
      await rejection(each.waits(hung, { timeout: 'soon' }), MarshalError, 'timeout');
      await rejection(each.waits(hung, { timeout: 30 }), CallTimeoutError);
      expect(await rulesLeft()).to.eql([]);
    });

    it("no function's timeout is cut short by the 25 seconds of an inner call, and no stream errors for those", async function () {
      this.timeout(60_000);
      for (const client of Object.values(CLIENTS)) await serve(client, { isHung: true });
      const streams = FUNCTIONS.filter((each) => each.stream).map((each) => [each.title, record(each.stream(bus))]);
      const outcomes = FUNCTIONS.filter(hasTimeout).map(async (each) => {
        const [hung, start] = [each.talksOnlyToBus ? await hungBus(each) : bus, performance.now()];
        await rejection(each.waits(hung, { timeout: 26_500 }), CallTimeoutError);
        return performance.now() - start > 26_000 ? [] : [each.title];
      });
      expect((await Promise.all(outcomes)).flat()).to.eql([]);
      expect(streams.filter(([, { error }]) => error).map(([title]) => title)).to.eql([]);
    });
  });

  describe('for polkit:', () => {
    forEach(
      (each) => each.guarded,
      'takes interactiveAuth, and names it in a refusal',
      async ({ client, waits, guarded }) => {
        const { calls } = await serve(client, {
          refusals: { [guarded]: standardError('InteractiveAuthorizationRequired') },
        });
        const refusal = await rejection(waits(bus), DBusError, 'interactiveAuth: true');
        expect([refusal.errorName.split('.').at(-1), refusal.call.member]).to.eql([
          'InteractiveAuthorizationRequired',
          guarded,
        ]);
        await rejection(waits(bus, { interactiveAuth: true }), DBusError, /^refused$/);
        const sent = calls.values.filter(({ member }) => member === guarded);
        expect(sent.map(({ flags }) => Boolean(flags & MessageFlags.AllowInteractiveAuthorization))).to.eql([
          false,
          true,
        ]);
      },
    );
  });

  describe('for a stream:', () => {
    const lasts = (each) => each.stream && each.keeps('lasts without the service');
    forEach(
      (each) => lasts(each) && !each.silent,
      'emits a state without its service',
      async ({ stream, absent }) => {
        expect(await record(stream(bus)).count(1)).to.eql([absent]);
      },
    );
    forEach(
      lasts,
      'outlasts a service that dies before it answers, and completes with its bus',
      async ({ client, stream, name }) => {
        const log = record(stream(bus));
        for (let round = 0; round < 2; round++) {
          const { server, calls } = await serve(client, { isHung: true });
          // The list of players comes from the bus alone.
          await (name === 'players' ? roundTrip(bus) : calls.count(1));
          await server.close();
        }
        await roundTrip(bus);
        expect([log.error, log.completed]).to.eql([undefined, false]);
        await bus.close();
        expect(log.completed).to.equal(true);
      },
    );
    forEach(lasts, 'errors when its bus is lost', async ({ stream }) => {
      const log = record(stream(bus));
      await roundTrip(bus);
      await daemon.kill();
      expect(await log.ended()).to.be.instanceOf(ConnectionClosedError);
    });
  });

  describe('for a resource:', () => {
    async function expectReleased({ acquire, release, name, hasOwnConnection }, { callOf }) {
      const owned = hasOwnConnection ? (await callOf(acquire)).sender : name;
      if (release !== undefined) await callOf(release);
      else if (owned !== undefined)
        await waitFor(`${owned} to go`, async () => !(await bus.daemon.NameHasOwner(owned)));
      else await waitFor('the lock to be closed', () => !isOpen(lockFile));
    }

    for (const [how, close] of Object.entries({
      close: (held) => held.close(),
      disposal: (held) => held[Symbol.asyncDispose](),
    })) {
      forEach(
        (each) => each.resource,
        `is released by ${how}`,
        async ({ client, waits, resource }) => {
          const service = await serve(client);
          const held = await waits(bus);
          await close(held);
          await expectReleased(resource, service);
          await close(held);
          expect(await rulesLeft()).to.eql([]);
        },
      );
    }

    const isTiedToBus = (each) => each.resource && each.keeps('released with the bus');
    forEach(
      isTiedToBus,
      'is released when its bus closes, even if the connection stays',
      async ({ client, waits, resource }) => {
        const service = await serve(client);
        const share = () => daemon.connect({ shared: true, unixFds: true });
        const [ours] = [await share(), await share()];
        await waits(ours);
        await ours.close();
        await expectReleased(resource, service);
      },
    );

    const isRenewed = (each) => each.resource?.acquire && each.keeps('acquired again');
    async function restart({ client, waits, resource }, options, refusals?) {
      const { server } = await serve(client);
      const held = await waits(bus, options);
      await server.close();
      await (await serve(client, { refusals })).callOf(resource.acquire);
      return held;
    }
    forEach(isRenewed, 'is acquired again from a restarted service', async (each) => {
      await restart(each, {});
      await roundTrip(bus);
      expect(warnings.values).to.eql([]);
    });

    const refusing = ({ resource }) => ({ [resource.acquire]: standardError('AccessDenied') });
    forEach(isRenewed, 'passes a failure in the background to onError', async (each) => {
      const errors = new Subject();
      const log = record(errors);
      await restart(each, { onError: (error) => errors.next(error) }, refusing(each));
      expect([(await log.count(1))[0].errorName, warnings.values]).to.eql([
        standardError('AccessDenied').errorName,
        [],
      ]);
    });
    forEach(isRenewed, 'makes a warning with a type of that failure, without onError', async (each) => {
      await restart(each, {}, refusing(each));
      const [{ name, message }] = await warnings.count(1);
      expect(`${name}: ${message}`).to.match(/^DBus\w+Warning: .*refused/);
    });
  });

  describe('for an absent service:', () => {
    const expectAdvice = ({ message }, { service }) => expect(message).to.include(`${service} is provided by `);
    forEach(
      (each) => each.waits && !each.needsNoService,
      'says what provides it',
      async ({ client, waits }) => {
        expectAdvice(await rejection(waits(bus)), client);
      },
    );
    forEach(
      (each) => each.stream && !each.keeps('lasts without the service'),
      'says what provides it',
      async ({ client, stream }) => {
        expectAdvice(await record(stream(bus)).ended(), client);
      },
    );
  });
});
