import { expect } from 'chai';
import {
  DBusError,
  MarshalError,
  NameFlags,
  NameTakenError,
  ReleaseNameReply,
  RequestNameReply,
} from '../../lib/index.js';
import { defineDaemon } from '../../lib/schema/daemon-interface.js';
import { signatureOfArguments } from '../../lib/schema/definition.js';
import { DAEMON, roundTrip, startDaemon } from '../rigs/daemon.js';
import { record, rejection } from '../rigs/outcomes.js';

const NAME = 'org.example.App';

describe('names', () => {
  let a, b;
  beforeEach(async () => {
    const daemon = await startDaemon();
    [a, b] = await Promise.all([daemon.connect(), daemon.connect()]);
  });

  it('are requested and released, and a taken one rejects', async () => {
    expect([await a.requestName(NAME), [...a.names]]).to.eql([RequestNameReply.PrimaryOwner, [NAME]]);
    expect(await a.requestName(NAME)).to.equal(RequestNameReply.AlreadyOwner);
    await rejection(b.requestName(NAME, { replaceExisting: true }), NameTakenError, NAME);
    expect(await b.releaseName(NAME)).to.equal(ReleaseNameReply.NotOwner);
    expect([await a.releaseName(NAME), [...a.names], [...b.names]]).to.eql([ReleaseNameReply.Released, [], []]);
    await rejection(a.requestName(':1.1'), MarshalError, 'well-known');
  });

  it('are up to date in bus.names by the time that NameAcquired or NameLost is emitted', async () => {
    await a.requestName(NAME);
    expect(await b.requestName(NAME, { queue: true, allowReplacement: true })).to.equal(RequestNameReply.InQueue);
    expect([b.names.size, await b.daemon.ListQueuedOwners(NAME)]).to.eql([0, [a.uniqueName, b.uniqueName]]);
    const [gained, lost] = [b.daemon.$signals.NameAcquired, b.daemon.$signals.NameLost].map((signal) =>
      record(signal, (name) => [name, b.names.has(name)]),
    );
    await a.releaseName(NAME);
    await a.requestName(NAME, { replaceExisting: true });
    expect([await lost.count(1), gained.values]).to.eql([[[NAME, false]], [[NAME, true]]]);
  });

  it('can be watched, which emits the current owner and then each change', async () => {
    const owners = record(b.watchName(NAME));
    const unique = record(b.watchName(a.uniqueName));
    await owners.count(1);
    await a.requestName(NAME, { allowReplacement: true });
    await roundTrip(b);
    const late = record(b.watchName(NAME));
    await b.requestName(NAME, { replaceExisting: true });
    await b.releaseName(NAME);
    await a.close();
    expect(await unique.count(2)).to.eql([a.uniqueName, undefined]);
    expect(owners.values).to.eql([undefined, a.uniqueName, b.uniqueName, undefined]);
    expect(late.values).to.eql(owners.values.slice(1));
  });
});

describe('bus.daemon', () => {
  it("has the same members as the bus's introspection data", async () => {
    const bus = await (await startDaemon()).connect();
    const { interfaces } = await bus.introspect({ destination: DAEMON.destination, path: DAEMON.path });
    const Daemon = defineDaemon();
    const real = interfaces.find(({ name }) => name === Daemon.name);
    const shape = (member) => [member.in ?? member.args, member.out ?? []].map(signatureOfArguments);
    expect(Object.keys(Daemon.methods)).to.have.length(18);
    for (const kind of ['methods', 'signals']) {
      for (const [name, member] of Object.entries(Daemon[kind])) {
        // Not every bus has this signal.
        if (name === 'ActivatableServicesChanged' && !(name in real.signals)) continue;
        expect(shape(member), name).to.eql(shape(real[kind][name]));
      }
    }
  });

  it('emits ActivatableServicesChanged when the bus reloads', async () => {
    const daemon = await startDaemon({});
    const { ActivatableServicesChanged } = (await daemon.connect()).daemon.$signals;
    expect(await ActivatableServicesChanged.after(() => daemon.signal('SIGHUP'))).to.be.undefined;
  });

  it('is a working proxy', async () => {
    const bus = await (await startDaemon()).connect();
    const { daemon, uniqueName } = bus;
    const changes = record(daemon.$signals.NameOwnerChanged);
    expect(await daemon.RequestName(NAME, NameFlags.DoNotQueue)).to.equal(RequestNameReply.PrimaryOwner);
    expect(await changes.count(1)).to.eql([[NAME, '', uniqueName]]);
    expect(await daemon.ListNames()).to.include.members([NAME, uniqueName]);
    expect([await daemon.GetConnectionUnixUser(NAME), await daemon.GetConnectionUnixProcessID(NAME)]).to.eql([
      process.getuid(),
      process.pid,
    ]);
    expect(await daemon.GetConnectionCredentials(NAME)).to.include({
      UnixUserID: process.getuid(),
      ProcessID: process.pid,
    });
    expect(await daemon.$getAll()).to.have.keys('Features', 'Interfaces');
    await rejection(daemon.GetNameOwner('org.example.Nobody'), DBusError);
  });
});
