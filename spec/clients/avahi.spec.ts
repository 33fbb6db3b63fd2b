import { expect } from 'chai';
import { browse, publish, Server } from '../../lib/clients/avahi/index.js';
import { DBusError, MarshalError } from '../../lib/index.js';
import { rulesOnBus, startDaemon } from '../rigs/daemon.js';
import { record, recordWarnings, rejection } from '../rigs/outcomes.js';
import { deferred } from '../rigs/serving.js';

const AVAHI = Server.at.destination;
const type = '_http._tcp';

describe('the Avahi client, with a daemon that the real one cannot play,', () => {
  let daemon, bus, fake, handlers, calls;

  const emit = (path, member, signature, ...body) =>
    fake.emit({ path, interface: `${AVAHI}.${path.split('/')[1]}`, member, signature, body });
  const item = (member, name, index = 1, path = '/ServiceBrowser/1') =>
    emit(path, member, 'iisssu', index, 0, name, type, 'local', 0);
  const found = (name, { port = 80, txt = [], index = 1 } = {}) => {
    const body = [
      index,
      0,
      name,
      type,
      'local',
      'a.local',
      0,
      `192.0.2.${index}`,
      port,
      txt.map((t) => Buffer.from(t)),
    ];
    return emit(`/ServiceResolver/${name}${index}`, 'Found', 'iissssisqaayu', ...body, 0);
  };
  const resolver = async (index, _protocol, name) => (await found(name, { index }), `/ServiceResolver/${name}${index}`);
  const browsing = (...names) => {
    handlers.ServiceBrowserNew = async () => {
      await item('ItemNew', 'stranger', 1, '/ServiceBrowser/2');
      for (const name of names) await item('ItemNew', name);
      return '/ServiceBrowser/1';
    };
    return record(browse(bus, type));
  };
  const namesIn = (lists) => lists.map((list) => list.map(({ name }) => name).join());

  beforeEach(async () => {
    daemon = await startDaemon();
    [bus, fake] = [await daemon.connect(), await daemon.connect()];
    handlers = { ServiceResolverNew: resolver, GetState: () => 'running', EntryGroupNew: () => '/EntryGroup/1' };
    const methods = Object.keys(Server.methods).map((name) => [name, (...args) => handlers[name](...args)]);
    fake.export('/', Server, { methods: Object.fromEntries(methods) });
    calls = record(fake.calls('/:kind/:id'), (call) => (call.reply({}), `${call.message.member} ${call.path}`));
    await fake.requestName(AVAHI);
  });

  it('keeps results that come ahead of the paths, and only its own', async () => {
    expect(namesIn(await browsing('a', 'b').count(3))).to.eql(['', 'a', 'a,b']);
  });

  it('leaves out a service that goes while it is being resolved, and frees its resolver', async () => {
    handlers.ServiceResolverNew = async (...args) => {
      if (args[2] === 'brief') await item('ItemRemove', 'brief');
      return resolver(...args);
    };
    const lists = browsing('brief');
    expect(await calls.count(1)).to.eql(['Free /ServiceResolver/brief1']);
    await found('brief');
    await item('ItemNew', 'b');
    expect(namesIn(await lists.count(2))).to.eql(['', 'b']);
  });

  it('keeps a service until its last link goes, and the same object while nothing about it changes', async () => {
    const lists = browsing('a', 'b');
    await lists.count(3);
    await found('a');
    await item('ItemNew', 'a', 2);
    await lists.count(4);
    await item('ItemRemove', 'A', 1);
    await item('ItemRemove', 'a', 2);
    const later = (await lists.count(6)).slice(3);
    expect(later.slice(0, 2).map(([a]) => a.addresses)).to.eql([['192.0.2.1', '192.0.2.2'], ['192.0.2.2']]);
    expect(later[2][0]).to.equal(lists.values[2][1]);
  });

  it('drops a service that stops answering, and has it again when it answers', async () => {
    const lists = browsing('a');
    await lists.count(2);
    await emit('/ServiceResolver/a1', 'Failure', 's', 'Timeout reached');
    await found('a', { port: 81, txt: ['', '=x', '__proto__=y'] });
    expect(namesIn(await lists.count(4))).to.eql(['', 'a', '', 'a']);
    expect([lists.values[3][0].port, Object.entries(lists.values[3][0].txt)]).to.eql([81, [['__proto__', 'y']]]);
  });

  it('passes over a name that the daemon will not resolve, but errors when it is out of objects', async () => {
    const refusals = { bad: 'InvalidServiceNameError', many: 'TooManyObjectsError' };
    handlers.ServiceResolverNew = (...args) =>
      args[2] in refusals ? Promise.reject(new DBusError(`${AVAHI}.${refusals[args[2]]}`)) : resolver(...args);
    const lists = browsing('bad', 'a');
    expect(namesIn(await lists.count(2))).to.eql(['', 'a']);
    await item('ItemNew', 'many');
    expect((await lists.ended()).errorName).to.equal(`${AVAHI}.TooManyObjectsError`);
    expect(await calls.count(2)).to.have.members(['Free /ServiceBrowser/1', 'Free /ServiceResolver/a1']);
  });

  it('asks for the other address family while the first does not resolve, and frees that resolver when it does', async () => {
    const families = [];
    handlers.ServiceResolverNew = async (_index, _protocol, name, _type, _domain, family) => {
      families.push(family);
      return families.length === 1 ? `/ServiceResolver/${name}1` : resolver(2, 0, name);
    };
    handlers.GetNetworkInterfaceNameByIndex = () => 'eth0';
    const lists = browsing('a');
    await emit('/ServiceResolver/a1', 'Failure', 's', 'Timeout reached');
    await lists.count(2);
    await found('a');
    const addresses = (await lists.count(3)).slice(1).map(([a]) => a.addresses);
    expect([addresses, families]).to.eql([
      [['192.0.2.2'], ['192.0.2.1']],
      ['ipv4', 'ipv6'],
    ]);
    expect(await calls.count(1)).to.eql(['Free /ServiceResolver/a2']);
  });

  it('warns of a TXT record that is too large for one frame, on publishing and on an update', async () => {
    const warnings = recordWarnings();
    const txtOf = (count) => Object.fromEntries(Array.from({ length: count }, (_, at) => [`k${at}`, 'x'.repeat(246)]));
    const publishing = publish(bus, { name: 'a', type, port: 1, txt: txtOf(6) });
    await calls.count(2);
    await emit('/EntryGroup/1', 'StateChanged', 'is', 2, '');
    for (const count of [5, 7]) await (await publishing).setTxt(txtOf(count));
    expect(warnings.values.map(({ message }) => /\d+ bytes/.exec(message)[0])).to.eql(['1500 bytes', '1750 bytes']);
  });

  it('errors when the browser fails', async () => {
    const lists = browsing('a');
    await lists.count(2);
    await emit('/ServiceBrowser/1', 'Failure', 's', 'No network');
    expect((await lists.ended()).message).to.include('No network');
    expect(await rulesOnBus(bus)).to.eql([]);
  });

  it('errors the state of a publication whose group fails, and frees the group', async () => {
    recordWarnings();
    const publishing = publish(bus, { name: 'a', type, port: 1 });
    await calls.count(2);
    await emit('/EntryGroup/1', 'StateChanged', 'is', 2, '');
    const states = record((await publishing).state);
    await emit('/EntryGroup/1', 'StateChanged', 'is', 4, 'NoMemory');
    expect((await states.ended()).message).to.include('NoMemory');
    expect((await calls.count(3))[2]).to.equal('Free /EntryGroup/1');
  });

  it('rejects when the daemon leaves while the group is being made', async () => {
    handlers.EntryGroupNew = () => (void bus.daemon.GetId().then(() => fake.close()), deferred().promise);
    await rejection(publish(bus, { name: 'a', type, port: 1 }), DBusError, 'left before "a" was published');
    expect(await rulesOnBus(bus)).to.eql([]);
  });

  it('closes a publication without waiting for a bus that is away', async () => {
    const own = await daemon.connect({ reconnect: true, timeout: Infinity });
    const publishing = publish(own, { name: 'a', type, port: 1 });
    await calls.count(2);
    await emit('/EntryGroup/1', 'StateChanged', 'is', 2, '');
    const ours = await publishing;
    const states = record(ours.state);
    await daemon.kill();
    expect((await states.count(2))[1].status).to.equal('offline');
    await ours.close();
    expect(states.completed).to.equal(true);
  });

  it('names what is wrong with its input', async () => {
    expect(() => browse(bus, 'http')).to.throw(MarshalError, '"_http._tcp", got "http"');
    const many = Object.fromEntries(Array.from({ length: 50 }, (_, at) => [`k${at}`, 'x'.repeat(200)]));
    for (const [wrong, message] of [
      [{ name: '' }, 'name:'],
      [{ name: 'é'.repeat(32) }, '63 bytes'],
      [{ type: `_a._sub.${type}` }, 'type:'],
      [{ port: 65536 }, 'port:'],
      [{ port: '80' }, 'the string 80'],
      [{ txt: ['a=b'] }, 'values by key'],
      [{ txt: { 'a=b': 'c' } }, '"a=b"'],
      [{ txt: { a: 1 } }, 'txt.a'],
      [{ txt: { a: 'x'.repeat(254) } }, '256 bytes'],
      [{ txt: many }, '8900'],
      [{ text: {} }, 'unknown key "text"'],
    ])
      await rejection(publish(bus, { name: 'a', type, port: 1, ...wrong }), MarshalError, message);
  });
});
