import { getEventListeners } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { connect as dial } from 'node:net';
import { join, relative } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { Subject } from 'rxjs';
import { DBusMenu, StatusNotifierItem, StatusNotifierWatcher, trayIcon } from '../../lib/clients/tray/index.js';
import { toPng } from '../../lib/clients/tray/pixels.js';
import { ConnectionClosedError, DBusError, MarshalError, Variant } from '../../lib/index.js';
import { tempFolder } from '../rigs/cleanup.js';
import { connectTo, roundTrip, rulesOnBus, startDaemon } from '../rigs/daemon.js';
import { record, recordWarnings, rejection } from '../rigs/outcomes.js';
import { runScript } from '../rigs/programs.js';

const BASE = { id: 'test', icon: 'folder' };
const NO_DATA = new Variant('i', 0);
const never = () => new Promise(() => {});
const fail = (error) => () => {
  throw error;
};

describe('trayIcon', () => {
  let daemon, bus, host, watcher, hasHost, registered, answer, events, note;
  beforeEach(async () => {
    daemon = await startDaemon();
    [bus, host] = await Promise.all([daemon.connect({ reconnect: true }), daemon.connect({ reconnect: true })]);
    const [services, happenings] = [new Subject(), new Subject()];
    [registered, events, answer] = [record(services), record(happenings), () => {}];
    note = (name) => (detail) => happenings.next([name, detail]);
    hasHost = true;
    watcher = host.export(StatusNotifierWatcher.at.path, StatusNotifierWatcher, {
      methods: {
        RegisterStatusNotifierItem: (name) => (services.next(name), answer()),
        RegisterStatusNotifierHost() {},
      },
      properties: {
        RegisteredStatusNotifierItems: [],
        IsStatusNotifierHostRegistered: { get: () => hasHost },
        ProtocolVersion: 0,
      },
    });
    await host.requestName(StatusNotifierWatcher.at.destination);
  });

  /** An icon, and what a tray has of it. */
  async function show(options) {
    const icon = await trayIcon(bus, { ...BASE, ...options });
    const destination = registered.values.at(-1);
    const item = host.proxy(StatusNotifierItem, { destination });
    const menu = host.proxy(DBusMenu, { destination, path: await item.$properties.Menu.get() });
    const signals = record(host.signals({ sender: destination }), ({ member, body }) => [member, ...body]);
    await roundTrip(host);
    const lines = async (parent = 0) => (await menu.GetLayout(parent, -1, []))[1].children;
    const ids = async (parent?) => (await lines(parent)).map(({ id }) => id);
    return { icon, item, menu, signals, lines, ids, click: (id) => menu.Event(id, 'clicked', NO_DATA, 0) };
  }
  const left = (name) => record(host.watchName(name)).until((owners) => owners.includes(undefined));
  const names = () => events.values.map(([name]) => name);

  it('sends a copy of RGBA as ARGB in network order', async () => {
    const data = Uint8ClampedArray.of(1, 2, 3, 255, 250, 6, 7, 8);
    const { item } = await show({ icon: { width: 2, height: 1, data } });
    data.fill(0);
    const pixmaps = [{ width: 2, height: 1, argb: Buffer.of(255, 1, 2, 3, 8, 250, 6, 7) }];
    expect(await item.$getAll()).to.deep.include({ IconName: '', IconPixmap: pixmaps, AttentionIconPixmap: pixmaps });
  });

  it('announces only what has changed, and takes undefined for the default', async () => {
    const fixed = { category: 'hardware', iconThemePath: '/icons' };
    const { icon, item, signals } = await show({ ...fixed, title: 'Old', tooltip: 'Same', onActivate() {} });
    icon.update({ title: undefined, tooltip: 'Same', icon: 'folder', status: 'attention', onActivate: undefined });
    icon.update({ tooltip: { title: 'T', body: 'B' }, overlayIcon: 'o', attentionIcon: 'a' });
    expect(await item.$getAll()).to.deep.include({
      ...{ Title: 'test', Category: 'hardware', IconThemePath: '/icons', ItemIsMenu: true },
      ...{ IconName: 'folder', OverlayIconName: 'o', AttentionIconName: 'a' },
      ToolTip: { iconName: '', iconPixmap: [], title: 'T', body: 'B' },
    });
    expect(signals.values.join(' ')).to.equal(
      'NewTitle NewStatus,NeedsAttention NewAttentionIcon NewOverlayIcon NewToolTip',
    );
    await rejection(item.Activate(0, 0), DBusError, 'only a menu');
  });

  it('describes each kind of item, with underscores doubled', async () => {
    const menu = [{ label: '_a_b' }, 'separator', { label: 'c', checked: true }, { label: 'r', radio: true }];
    const { lines } = await show({ menu: [...menu, { label: 's', children: [], enabled: false, icon: 'i' }] });
    expect((await lines()).map(({ properties }) => properties)).to.eql([
      { label: '__a__b' },
      { type: 'separator' },
      { label: 'c', 'toggle-type': 'checkmark', 'toggle-state': 1 },
      { label: 'r', 'toggle-type': 'radio', 'toggle-state': 0 },
      { label: 's', enabled: false, 'icon-name': 'i', 'children-display': 'submenu' },
    ]);
  });

  it('honours the parent, the depth and the names that a tray asks for', async () => {
    const { menu } = await show({ menu: [{ label: 'a', children: [{ label: 'b', children: [{ label: 'c' }] }] }] });
    const layout = async (...args) => (await menu.GetLayout(...args))[1];
    const b = { id: 2, properties: { label: 'b' }, children: [] };
    expect(await layout(1, 1, ['label'])).to.eql({ id: 1, properties: { label: 'a' }, children: [b] });
    expect(await layout(0, 0, ['label'])).to.eql({ id: 0, properties: {}, children: [] });
    expect((await layout(1, -1, [])).children[0].children[0].properties).to.eql({ label: 'c' });
    expect(await menu.GetGroupProperties([2, 9], ['label'])).to.eql([{ id: 2, properties: b.properties }]);
    expect(await menu.GetGroupProperties([], [])).to.have.length(4);
    expect([(await menu.GetProperty(1, 'label')).value, (await menu.GetProperty(1, 'enabled')).value]).to.eql([
      'a',
      true,
    ]);
    expect([await menu.AboutToShow(1), await menu.AboutToShowGroup([1, 9])]).to.eql([false, [[], [9]]]);
    await rejection(layout(9, -1, []), DBusError, 'no item 9');
    await rejection(menu.GetProperty(1, 'colour'), DBusError, 'no property "colour"');
  });

  it('keeps ids over updates, so that a late click reaches its own item or none', async () => {
    const item = (label, more?) => ({ label, onClick: note(label), ...more });
    const { icon, menu, ids, click } = await show({ menu: [item('a'), item('b'), item('1 new', { key: 'n' })] });
    const [a, b, n] = await ids();
    icon.update({ menu: [item('c'), item('2 new', { key: 'n' }), item('b'), item('b')] });
    const now = await ids();
    expect([now.slice(1, 3), new Set([a, ...now]).size]).to.eql([[n, b], 5]);
    await rejection(click(a), DBusError, 'no item');
    expect(await menu.EventGroup([a, n, b].map((id) => [id, 'clicked', NO_DATA, 0]))).to.eql([a]);
    expect(names()).to.eql(['2 new', 'b']);
  });

  it('announces changed properties without a new layout, and a new layout at its parent', async () => {
    const within = (...children) => ({ menu: [{ label: 'sub', children }] });
    const { icon, menu, signals } = await show(within({ label: 'a', checked: false, enabled: false }));
    const [revision] = await menu.GetLayout(0, 0, []);
    icon.update(within({ label: 'a', checked: true }));
    icon.update(within({ label: 'a', checked: true }));
    icon.update(within({ label: 'a', checked: true }, 'separator'));
    expect((await menu.GetLayout(0, 0, []))[0]).to.equal(revision + 1);
    expect(signals.values).to.eql([
      ['ItemsPropertiesUpdated', [[2, { 'toggle-state': new Variant('i', 1) }]], [[2, ['enabled']]]],
      ['LayoutUpdated', revision + 1, 1],
    ]);
  });

  it('fires nothing that is disabled, hidden, inside such a submenu or only hovered over', async () => {
    const item = (label, more?) => ({ label, onClick: note(label), ...more });
    const off = [item('a', { enabled: false, children: [item('b')] }), item('c', { visible: false })];
    const { menu, click } = await show({ menu: [...off, item('d', { checked: false })] });
    await menu.Event(4, 'hovered', NO_DATA, 0);
    for (const id of [0, 1, 2, 3, 4]) await click(id);
    expect(events.values).to.eql([['d', { checked: true }]]);
  });

  it('answers a click whose handler throws or never ends, and warns without onError', async () => {
    const warnings = recordWarnings();
    const menu = [
      { label: 'a', onClick: fail(new Error('broken')) },
      { label: 'b', onClick: never },
    ];
    const { click } = await show({ menu });
    for (const id of [1, 2, 1]) await click(id);
    expect((await warnings.count(2))[1].message).to.match(/tray icon test.*broken/);
  });

  it('sends a menu of 16 levels, and refuses a deeper one', async () => {
    const leaf = { label: 'leaf', icon: { width: 1, height: 1, data: Buffer.alloc(4) } };
    const nest = (levels) => [levels === 1 ? leaf : { label: 'sub', children: nest(levels - 1) }];
    const { icon, lines } = await show({ menu: nest(16) });
    expect(JSON.stringify(await lines())).to.include('leaf');
    expect(() => icon.update({ menu: nest(17) })).to.throw(MarshalError, 'at most 16 levels');
  });

  it('names the place of a bad value, and then changes nothing', async () => {
    const { icon, item } = await show({});
    for (const [bad, message] of [
      [{ id: '' }, 'id'],
      [{ icon: { width: 1025, height: 1, data: Buffer.alloc(4100) } }, 'from 1 to 1024'],
      [{ tooltips: 'a' }, 'unknown key "tooltips"'],
      [{ icon: undefined }, '.icon: expected the name of an icon'],
      [{ icon: { width: 2, height: 2, data: Buffer.alloc(12) } }, '.icon.data: expected 16 bytes of RGBA, got 12'],
      [{ icon: [{ width: 0, height: 2, data: Buffer.alloc(0) }] }, '.icon[0].width: expected a whole number'],
      [{ status: 'busy' }, '.status: expected one of active'],
      [{ onActivate: 'open' }, '.onActivate: expected a function'],
      [{ menu: [null] }, ".menu[0]: expected an item or 'separator'"],
      [{ menu: [{ label: 'a', children: [{ label: 'b\0' }] }] }, '.menu[0].children[0].label: expected well-formed'],
      [{ menu: [{ label: 'a', checked: 1 }] }, '.menu[0].checked: expected a boolean'],
      [{ menu: ['a', 'b'].map((label) => ({ label, key: 'k' })) }, '.menu[1].key: expected a key that no sibling has'],
    ]) {
      await rejection(trayIcon(bus, { ...BASE, ...bad }), MarshalError, message);
      expect(() => icon.update({ title: 'Changed', ...bad })).to.throw(MarshalError, message);
    }
    expect(await item.$properties.Title.get()).to.equal('test');
    await rejection(trayIcon(await connectTo(dial(daemon.socket)), BASE), MarshalError, 'needs an address');
  });

  it('takes an icon as a relative path, a URL or PNG bytes, and removes its private file on closing', async () => {
    const [png, file] = [toPng({ width: 1, height: 1, data: Buffer.alloc(4) }), join(tempFolder(), 'a.png')];
    writeFileSync(file, png);
    const menu = [relative('.', file), pathToFileURL(file), png].map((icon) => ({ label: 'a', icon }));
    const { icon, item, lines } = await show({
      icon: relative('.', file),
      overlayIcon: pathToFileURL(file),
      attentionIcon: png,
      iconThemePath: '.',
      menu,
    });
    const { IconName, OverlayIconName, AttentionIconName, IconThemePath } = await item.$getAll();
    expect([IconName, OverlayIconName, readFileSync(AttentionIconName), IconThemePath]).to.eql([
      file,
      file,
      png,
      process.cwd(),
    ]);
    expect((await lines()).map(({ properties }) => properties['icon-data'])).to.eql([png, png, png]);
    await icon.close();
    expect([existsSync(AttentionIconName), existsSync(file)]).to.eql([false, true]);
  });

  it("escapes a tooltip's body unless it is markup, and gives Plasma the tag that makes it read markup", async () => {
    const { icon, item } = await show({ tooltip: { title: 'R&B', body: 'R&B\n<b>' } });
    const read = async () => Object.values(await item.$properties.ToolTip.get()).slice(2);
    expect(await read()).to.eql(['R&B', 'R&amp;B\n&lt;b&gt;']);
    icon.update({ tooltip: { title: '', body: '<b>R&B\n2', markup: true } });
    expect((await read())[1]).to.equal('<b>R&amp;B\n2</b>');
    await host.requestName('org.kde.plasmashell');
    expect((await read())[1]).to.equal('<span><b>R&amp;B<br/>2</b></span>');
  });

  it("repeats a menu's marks after a click on one, and removes an icon before it sends the other kind", async () => {
    const radios = [
      { label: 'a', radio: true, checked: true },
      { label: 'b', radio: true },
    ];
    const { icon, signals, click } = await show({ menu: [...radios, { label: 'c', icon: 'folder' }] });
    await click(2);
    await click(3);
    icon.update({ menu: [...radios, { label: 'c', icon: { width: 1, height: 1, data: Buffer.alloc(4) } }] });
    const brief = ([, updated, removed]) => [
      updated.map(([id, values]) => `${id} ${Object.keys(values)} ${values['toggle-state']?.value ?? ''}`),
      removed,
    ];
    expect((await signals.count(3)).map(brief)).to.eql([
      [['1 toggle-state 1', '2 toggle-state 0'], []],
      [[], [[3, ['icon-name']]]],
      [['3 icon-data '], []],
    ]);
  });

  it('runs onOpen once for an opening, answers when it is done, and does not wait for one that hangs or throws', async () => {
    let count = 0;
    const items = () => [
      { label: 'hangs', onOpen: never },
      { label: 'throws', onOpen: fail(new Error('broken')) },
      { label: `${count}` },
    ];
    const onOpen = () => roundTrip(bus).then(() => (count++, icon.update({ menu: items() })));
    const { icon, menu, lines } = await show({ menu: items(), onOpen, onError: note('error') });
    for (const round of [1, 2]) {
      const [, hasChanged] = await Promise.all([menu.Event(0, 'opened', NO_DATA, 0), menu.AboutToShow(0)]);
      expect([hasChanged, (await lines())[2].properties.label]).to.eql([true, `${round}`]);
      await menu.Event(0, 'closed', NO_DATA, 0);
    }
    expect([await menu.AboutToShowGroup([1, 2]), names()]).to.eql([[[], []], ['error']]);
  });

  it('says whether a tray has it, as watchers and their trays come and go', async () => {
    const { destination } = StatusNotifierWatcher.at;
    const shown = record((await trayIcon(bus, BASE)).isShown);
    const steps = [
      () => ((hasHost = false), watcher.emit('StatusNotifierHostUnregistered')),
      () => ((hasHost = true), watcher.emit('StatusNotifierHostRegistered')),
      () => host.releaseName(destination),
      () => host.requestName(destination),
      () => bus.close(),
    ];
    for (const [index, step] of steps.entries()) await step().then(() => shown.count(index + 2));
    expect([shown.values, await shown.ended()]).to.eql([[true, false, true, false, true, false], undefined]);
  });

  it('tries again when the watcher has its name before its object', async () => {
    const early = new DBusError('org.freedesktop.DBus.Error.UnknownObject');
    answer = () => registered.values.length < 3 && fail(early)();
    await trayIcon(bus, { ...BASE, onError: note('error') });
    expect([registered.values.length, events.values]).to.eql([3, []]);
  });

  it("reports a watcher's refusal, and registers with the next", async () => {
    answer = fail(new DBusError('org.freedesktop.DBus.Error.AccessDenied', 'not you'));
    await trayIcon(bus, { ...BASE, onError: note('error') });
    answer = () => {};
    await host.releaseName(StatusNotifierWatcher.at.destination);
    await host.requestName(StatusNotifierWatcher.at.destination);
    await registered.count(2);
    expect(events.values.map(([, { message }]) => message)).to.eql(['not you']);
  });

  it('resolves when the watcher dies before it answers', async () => {
    answer = never;
    const starting = trayIcon(bus, { ...BASE, onError: note('error') });
    const [name] = await registered.count(1);
    await host.close();
    await starting;
    expect([await bus.daemon.NameHasOwner(name), events.values]).to.eql([true, []]);
  });

  it('leaves nothing on the bus when an abort or a close ends the wait for the watcher', async () => {
    answer = never;
    const controller = new AbortController();
    const aborted = rejection(trayIcon(bus, { ...BASE, signal: controller.signal }), Error, 'enough');
    const closed = rejection(trayIcon(bus, BASE), ConnectionClosedError);
    await registered.count(2);
    controller.abort(new Error('enough'));
    await aborted;
    await bus.close();
    await Promise.all([closed, ...registered.values.map(left)]);
  });

  it('registers its new name after the bus has restarted, also if it was asked for in the gap', async () => {
    const icon = await trayIcon(bus, { ...BASE, onError: note('error') });
    const states = record(bus.state);
    await daemon.kill();
    await states.count(2);
    icon.update({ title: 'Back' });
    const second = trayIcon(bus, { ...BASE, title: 'Second' });
    await daemon.restart();
    await second;
    const titleOf = (destination) => host.proxy(StatusNotifierItem, { destination }).$properties.Title.get();
    expect(await Promise.all((await registered.count(3)).slice(1).map(titleOf))).to.have.members(['Back', 'Second']);
    expect(events.values).to.eql([]);
  });

  it('can be closed by its own menu, and then holds nothing', async () => {
    const { signal } = new AbortController();
    const { icon, item, click } = await show({ signal, menu: [{ label: 'Quit', onClick: () => icon.close() }] });
    await click(1);
    await left(item.$destination);
    icon.update({ title: 'Late' });
    await icon[Symbol.asyncDispose]();
    expect([await rulesOnBus(bus), getEventListeners(signal, 'abort')]).to.eql([[], []]);
  });

  it('does not keep alive a process whose bus does not', async () => {
    const source = `import { connect } from 'dbus-rx';
      import { trayIcon } from 'dbus-rx/tray';
      const bus = (await connect(process.env.ADDRESS)).unref();
      const show = () => trayIcon(bus, { id: 'test', icon: 'folder' });
      await show();
      await (await show()).close();
      console.log('closed');`;
    expect([await runScript(source, { ADDRESS: daemon.address }), registered.values.length]).to.eql(['closed', 2]);
  });
});
