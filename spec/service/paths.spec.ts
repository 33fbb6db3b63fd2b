import { expect } from 'chai';
import { BehaviorSubject } from 'rxjs';
import { Bus } from '../../lib/bus.js';
import { openHandle } from '../../lib/connection/open.js';
import { DBusError, defineInterface, MarshalError, unwrap } from '../../lib/index.js';
import { Service } from '../../lib/service/service.js';
import { afterTest } from '../rigs/cleanup.js';
import { record, rejection } from '../rigs/outcomes.js';
import { deferred, NAME, PROPERTIES, startServing } from '../rigs/serving.js';

const Who = defineInterface('a.Who', { methods: { Who: { out: 'sa{ss}' } } });
const Item = defineInterface('a.Item', { properties: { Id: 's' }, signals: { Poked: '' } });
const Tag = defineInterface('a.Tag', {});
const byParam = { properties: { Id: { get: ({ params }) => params.id } } };

describe('paths', () => {
  let rig, server;
  beforeEach(async () => ({ server } = rig = await startServing()));
  const serve = (pattern, options?) =>
    server.export(pattern, Who, { methods: { Who: ({ params }) => [pattern, params] } }, options);
  const who = async (path) => (await rig.call(path, 'a.Who', 'Who')).body;

  it('take several interfaces, each once, and give them up at any time', async () => {
    const first = serve('/a');
    server.export('/a', Item, { properties: { Id: 'a' } });
    serve('/b/:x');
    expect(() => serve('/a')).to.throw(MarshalError, 'a.Who is already exported at /a');
    expect(() => serve('/b/:y')).to.throw(MarshalError, 'already exported');
    first[Symbol.dispose]();
    expect(await rig.errorNameOf('/a', 'a.Who', 'Who')).to.equal('UnknownInterface');
    serve('/a');
    first.close();
    expect(await who('/a')).to.eql(['/a', {}]);
  });

  for (const order of ['as listed', 'reversed']) {
    it(`go to the most specific pattern, exported ${order}`, async () => {
      const patterns = ['/*', '/a/*', '/:first/b', '/a/:id', '/a/:id/c', '/a/one'];
      for (const pattern of order === 'reversed' ? patterns.toReversed() : patterns) serve(pattern);
      expect(await Promise.all(['/a/one', '/a/b', '/a/one/c', '/a/b/d/e', '/z/b', '/ab', '/a'].map(who))).to.eql([
        ['/a/one', {}],
        ['/a/:id', { id: 'b' }],
        ['/a/:id/c', { id: 'one' }],
        ['/a/*', { '*': 'b/d/e' }],
        ['/:first/b', { first: 'z' }],
        ['/*', { '*': 'ab' }],
        ['/*', { '*': 'a' }],
      ]);
    });
  }

  it('refuse a bad pattern, and an Observable on a pattern', () => {
    for (const pattern of ['a', '/a/', '/*/a', '/a*', '/:', '/a:b', '/:x/:x', undefined])
      expect(() => serve(pattern), pattern).to.throw(MarshalError, 'path');
    expect(() => server.export('/:id', Item, { properties: { Id: new BehaviorSubject('') } })).to.throw(
      MarshalError,
      'at(path)',
    );
  });

  it('show busctl the whole tree, with the children that patterns list', async () => {
    expect(await rig.daemon.busctl('tree', NAME, '--list')).to.equal('/');
    serve('/org/example/one');
    serve('/org/items/:id/detail', { children: async () => [2, 1] });
    serve('/files/*', { children: ({ params }) => ({ undefined: ['dir'], dir: ['file'] })[params['*']] ?? [] });
    serve('/broken/:id', { children: () => ['a/b'], ...rig.reporting });
    expect((await rig.daemon.busctl('tree', NAME, '--list')).split('\n')).to.eql(
      [
        '',
        'broken',
        'files',
        'files/dir',
        'files/dir/file',
        'org',
        'org/example',
        'org/example/one',
        'org/items',
        'org/items/1',
        'org/items/1/detail',
        'org/items/2',
        'org/items/2/detail',
      ].map((path) => `/${path}`),
    );
    expect(rig.errors[0].error.message).to.include('one element of a path');
    expect(await rig.daemon.gdbus('introspect', '-d', NAME, '-o', '/', '--recurse')).to.include(
      'node /org/items/2/detail',
    );
  });

  it('let one object of a pattern emit and announce', async () => {
    const items = server.export('/items/:id', Item, byParam);
    const heard = await rig.client.signals({ sender: NAME }).open();
    await items.at('/items/7').emit('Poked');
    items.at('/items/8').changed('Id');
    expect((await heard.next()).value).to.include({ path: '/items/7', member: 'Poked' });
    expect(unwrap((await heard.next()).value.body)).to.eql(['a.Item', { Id: '8' }, []]);
    expect(() => items.at('/items/7/x')).to.throw(MarshalError, 'does not match');
    await rejection(items.emit('Poked'), MarshalError, 'at(path)');
  });

  it('are left by a shared handle that closes, with nothing in our tables', async () => {
    const holder = await openHandle(rig.daemon.address, { shared: true });
    afterTest(() => new Bus(holder).close());
    const handle = await rig.daemon.connect({ shared: true });
    handle.export('/a/b', Tag, {});
    handle.export('/a/:id/*', Tag, {});
    handle.exportManager('/');
    record(handle.calls('/c'));
    const { tree } = Service.of(holder.connection);
    expect(tree.isEmpty).to.be.false;
    await handle.close();
    expect(tree.isEmpty).to.be.true;
  });

  describe('with a stream of raw calls', () => {
    it('give it what no export takes, to be answered once', async () => {
      serve('/raw/exported');
      const calls = await server.calls('/raw/:id').open();
      const answer = rig.daemon.busctl('call', NAME, '/raw/7', 'any.Thing', 'Do', 'u', '1');
      const { value: call } = await calls.next();
      expect([call.params, call.message.body]).to.eql([{ id: '7' }, [1]]);
      expect(() => call.reply({ signature: 'u', body: ['bad'] })).to.throw(MarshalError);
      call.reply({ signature: 's', body: ['done'] });
      expect(() => call.reply()).to.throw(MarshalError, 'answered already');
      expect([await answer, await who('/raw/exported')]).to.eql(['s "done"', ['/raw/exported', {}]]);
      await rig.call('/raw/exported', PROPERTIES, 'GetAll', 's', 'a.Who');

      const refused = rig.errorNameOf('/raw/exported', 'any.Thing', 'Do');
      (await calls.next()).value.fail(new DBusError('a.Error.No'));
      expect(await refused).to.equal('No');
    });

    it('need no answer to calls that want none, and reply behind the changes they made', async () => {
      const Id = new BehaviorSubject('old');
      server.export('/item', Item, { properties: { Id } });
      record(server.calls('/raw'), (call) => call.message.member === 'Change' && (Id.next('new'), call.reply()));
      const heard = await rig.recordSignals();
      for (let i = 0; i < 10_001; i++)
        await rig.client.call({ destination: NAME, path: '/raw', member: 'Tell' }, { noReply: true });
      await rig.call('/raw', 'a.b', 'Change');
      expect(heard.values).to.have.length(1);
    });

    it('can be dismissed, more often than calls may be open, and then get no reply', async () => {
      const calls = record(server.calls('/raw'), (call) => (call.dismiss(), call));
      const call = { destination: NAME, path: '/raw', member: 'C' };
      const caller = await rig.daemon.connect();
      const replies = record(caller.messages);
      const made = Array.from({ length: 10_001 }, () => caller.call(call).catch((error) => error.name));
      await calls.count(made.length);
      expect(() => calls.values[0].reply()).to.throw(MarshalError, 'answered already');
      calls.stop();
      await rig.errorNameOf('/raw', 'a.b', 'C');
      await caller.daemon.GetId();
      expect(replies.values.filter(({ sender }) => sender === server.uniqueName)).to.eql([]);
    });

    it('know the exported children of their path', async () => {
      for (const path of ['/raw/b/c', '/raw/a', '/other']) server.export(path, Item, { properties: { Id: path } });
      record(server.calls('/*'), async (call) => call.reply({ signature: 'as', body: [await call.children()] }));
      expect((await rig.call('/raw', 'a.b', 'C')).body).to.eql([['a', 'b']]);
    });

    it('allow one subscriber, and answer what it leaves', async () => {
      const calls = record(server.calls('/raw'));
      expect(record(server.calls('/raw')).error).to.be.instanceOf(MarshalError);
      const left = rig.errorNameOf('/raw', 'a.b', 'C');
      await calls.count(1);
      calls.stop();
      expect([await left, await rig.errorNameOf('/raw', 'a.b', 'C')]).to.eql(['Failed', 'UnknownObject']);
    });
  });

  describe('under an ObjectManager', () => {
    const managed = async () =>
      unwrap((await rig.call('/m', 'org.freedesktop.DBus.ObjectManager', 'GetManagedObjects')).body[0]);
    let manager;
    beforeEach(() => (manager = server.exportManager('/m')));

    it('are listed, with those of patterns, and no others', async () => {
      for (const path of ['/m', '/m/a/b', '/mm']) server.export(path, Item, { properties: { Id: path } });
      server.export('/m/items/:id', Item, byParam, { children: () => [1] });
      expect(await managed()).to.eql({
        '/m/a/b': { 'a.Item': { Id: '/m/a/b' } },
        '/m/items/1': { 'a.Item': { Id: '1' } },
      });
      expect(() => server.exportManager('/m')).to.throw(MarshalError, 'already');
    });

    it("show busctl the manager's interface", async () => {
      server.export('/m', Item, { properties: { Id: 'm' } });
      expect(await rig.daemon.busctl('introspect', NAME, '/m')).to.include('.GetManagedObjects');
    });

    it('are announced together as they come and go, and before their first signal', async () => {
      const heard = await rig.recordSignals();
      const exports = [server.export('/m/a', Item, { properties: { Id: 'a' } }), server.export('/m/a', Tag, {})];
      server.export('/m/brief', Tag, {}).close();
      server.export('/elsewhere', Tag, {});
      await exports[0].emit('Poked');
      for (const exported of exports) exported.close();
      const item = server.export('/m/items/:id', Item, byParam).at('/m/items/1');
      item.added();
      await heard.count(4);
      item.removed();
      expect(await heard.count(5)).to.eql([
        ['InterfacesAdded', '/m/a', { 'a.Item': { Id: 'a' }, 'a.Tag': {} }],
        ['Poked'],
        ['InterfacesRemoved', '/m/a', ['a.Item', 'a.Tag']],
        ['InterfacesAdded', '/m/items/1', { 'a.Item': { Id: '1' } }],
        ['InterfacesRemoved', '/m/items/1', ['a.Item']],
      ]);
    });

    it('are not reported as none, if their bus closes while a slow getter holds up the listing', async () => {
      const [asked, slow] = [deferred(), deferred()];
      // The second handle keeps the socket open for the reply.
      const [closing] = [await rig.daemon.connect({ shared: true }), await rig.daemon.connect({ shared: true })];
      const get = ({ message }) => (message ? (asked.resolve(), slow.promise) : '');
      closing.exportManager('/m');
      closing.export('/m/slow', Item, { properties: { Id: { get } } });
      const listing = rejection(server.getManagedObjects({ destination: closing.uniqueName, path: '/m' }), DBusError);
      await asked.promise;
      await closing.close();
      slow.resolve('slow');
      expect((await listing).errorName).to.equal('org.freedesktop.DBus.Error.ServiceUnknown');
    });

    it('reach a client as they are, when they change while a slow getter holds up the listing', async () => {
      const [asked, slow] = [deferred(), deferred()];
      const ids = [1];
      let id = 'old';
      const leaving = server.export('/m/leaving', Item, { properties: { Id: 'leaving' } });
      const changing = server.export('/m/changing', Item, { properties: { Id: { get: () => id } } });
      const items = server.export('/m/items/:id', Item, byParam, { children: () => ids });
      const get = ({ message }) => (message ? (asked.resolve(), slow.promise) : '');
      server.export('/m/slow', Item, { properties: { Id: { get } } });
      const heard = await rig.recordSignals();
      const objects = managed().finally(() => heard.values.splice(0));
      await asked.promise;
      leaving.close();
      id = 'new';
      changing.changed('Id');
      items.at(`/m/items/${ids.pop()}`).removed();
      server.export('/m/added', Tag, {});
      await rig.settle();
      slow.resolve('slow');
      expect(await objects).to.not.have.property('/m/leaving');
      expect(await heard.count(4)).to.eql([
        ['InterfacesRemoved', '/m/leaving', ['a.Item']],
        ['PropertiesChanged', 'a.Item', { Id: 'new' }, []],
        ['InterfacesRemoved', '/m/items/1', ['a.Item']],
        ['InterfacesAdded', '/m/added', { 'a.Tag': {} }],
      ]);
    });

    it('are announced before a signal although a getter is async, and not changed after their removal', async () => {
      const heard = await rig.recordSignals();
      await server.export('/m/a', Item, { properties: { Id: { get: async () => 'a' } } }).emit('Poked');
      const item = server.export('/m/items/:id', Item, byParam).at('/m/items/1');
      item.changed('Id');
      item.removed();
      manager.close();
      await rig.settle();
      expect(heard.values.map(([member]) => member)).to.eql(['InterfacesAdded', 'Poked', 'InterfacesRemoved']);
    });

    it('are not listed for ever by a function that always has children', async () => {
      server.export('/m/*', Tag, {}, { children: () => ['a'] });
      await rejection(managed(), DBusError, 'do not end');
    });
  });
});
