// box: tray
import { readFileSync } from 'node:fs';
import { expect } from 'chai';
import { Subject } from 'rxjs';
import * as client from '../../lib/clients/tray/index.js';
import { parseIntrospection } from '../../lib/index.js';
import { afterTest } from '../rigs/cleanup.js';
import { definitionsIn, expectSameMembers, membersOf } from '../rigs/definitions.js';
import { session, stopService } from '../rigs/in-box.js';
import { record } from '../rigs/outcomes.js';
import { launch, run } from '../rigs/programs.js';
import { choose, click, find, gone, LIME, ORANGE, PURPLE, shown, square, TEAL, xdotool } from '../rigs/screen.js';
import { waitFor } from '../rigs/wait.js';

const { DBusMenu, StatusNotifierItem, StatusNotifierWatcher, trayIcon } = client;
const WATCHER = StatusNotifierWatcher.at.destination;

describe('trayIcon, in a real tray', () => {
  let bus, events, note;
  beforeEach(async () => {
    bus = await session();
    const subject = new Subject();
    events = record(subject);
    note = (name) => (detail) => subject.next([name, detail]);
    afterTest(async () => {
      await xdotool('key', 'Escape', 'Escape', 'mousemove', 1000, 800);
      await bus.close();
      for (const colour of [ORANGE, TEAL, PURPLE, LIME]) await gone(colour);
    });
  });
  const names = () => events.values.map(([name]) => name);
  const registered = () => bus.proxy(StatusNotifierWatcher).$properties.RegisteredStatusNotifierItems.get();

  /** The tray reads a menu in the background, and shows nothing for a click that comes before it has. */
  async function openMenu(icon, item) {
    await waitFor('the menu', async () => {
      await click(icon, 3);
      const position = await shown(item, 500).catch(() => undefined);
      if (position === undefined) await xdotool('key', 'Escape');
      return position;
    });
  }

  it('shows pixels in their colours, and follows updates to and from a themed icon', async () => {
    const icon = await trayIcon(bus, { id: 'a', icon: [square(ORANGE), square(ORANGE, 32)] });
    await shown(ORANGE);
    icon.update({ icon: 'folder' });
    await gone(ORANGE);
    icon.update({ icon: square(TEAL) });
    await shown(TEAL);
  });

  it('hears the left button, the middle button and the wheel', async () => {
    const handlers = { onActivate: note('left'), onSecondaryActivate: note('middle'), onScroll: note('wheel') };
    await trayIcon(bus, { id: 'a', icon: square(ORANGE), ...handlers });
    const [x, y] = await shown(ORANGE);
    for (const [index, button] of [1, 2, 5].entries()) {
      await xdotool('mousemove', x, y, 'click', button);
      await events.count(index + 1);
    }
    expect(names()).to.eql(['left', 'middle', 'wheel']);
    expect([events.values[0][1], events.values[2][1].orientation]).to.eql([{ x, y }, 'vertical']);
  });

  it('keeps two icons of one bus apart, and takes out only the one that is closed', async () => {
    const a = await trayIcon(bus, { id: 'same', icon: square(ORANGE), onActivate: note('a') });
    const b = await trayIcon(bus, { id: 'same', icon: square(TEAL), onActivate: note('b') });
    await shown(TEAL);
    b.update({ icon: square(PURPLE) });
    await click(PURPLE);
    await events.count(1);
    await click(ORANGE);
    await events.count(2);
    await a.close();
    await gone(ORANGE);
    await shown(PURPLE);
    expect([names(), (await registered()).length]).to.eql([['b', 'a'], 1]);
  });

  it('fires an item of a submenu, after another whose handler threw', async () => {
    const fail = () => Promise.reject(new Error('no disk'));
    const radios = [
      { label: 'Hourly', radio: true, checked: true },
      { label: 'Daily', radio: true, icon: square(LIME), onClick: note('daily') },
    ];
    const menu = [
      { label: 'Back up my_home_folder', icon: square(TEAL), onClick: fail },
      { label: 'Compress', checked: true },
      { label: 'Schedule', icon: square(PURPLE), children: radios },
      'separator',
      { label: 'Restore', icon: 'folder', enabled: false },
    ];
    await trayIcon(bus, { id: 'a', icon: square(ORANGE), menu, onError: note('error') });
    await openMenu(ORANGE, TEAL);
    await choose(TEAL);
    await events.count(1);
    await gone(TEAL);
    await click(ORANGE);
    await xdotool('mousemove', ...(await shown(PURPLE)));
    await shown(LIME);
    if (process.env.SCREENSHOT)
      await run('sh', ['-c', 'xwdtopnm /run/box/Xvfb_screen0 | pnmcut 0 0 480 220 | pnmtopng >"$SCREENSHOT"']);
    await choose(LIME);
    const [[, error], daily] = await events.count(2);
    expect([error.message, daily]).to.eql(['no disk', ['daily', { checked: true }]]);
  });

  it('changes a menu while it is open, and fires the item that has moved', async () => {
    const item = { key: 'mute', label: 'Mute', checked: false, icon: square(TEAL), onClick: note('old') };
    const icon = await trayIcon(bus, { id: 'a', icon: square(ORANGE), menu: [item, { label: 'Dropped' }] });
    await openMenu(ORANGE, TEAL);
    const added = { label: 'Added', icon: square(PURPLE), onClick: note('added') };
    icon.update({
      menu: [added, { ...item, label: 'Muted', checked: true, icon: square(LIME), onClick: note('new') }],
    });
    await waitFor('both items', () => find(PURPLE)?.[1] < find(LIME)?.[1]);
    await choose(LIME);
    expect(await events.count(1)).to.eql([['new', { checked: false }]]);
  });

  it('does not fire a disabled item', async () => {
    const menu = [
      { label: 'Off', enabled: false, onClick: note('off') },
      { label: 'On', icon: square(TEAL), onClick: note('on') },
    ];
    await trayIcon(bus, { id: 'a', icon: square(ORANGE), menu });
    await openMenu(ORANGE, TEAL);
    const [x, y] = await shown(TEAL);
    await xdotool('mousemove', x, y - 25, 'click', 1, 'key', 'Escape');
    await gone(TEAL);
    await openMenu(ORANGE, TEAL);
    await choose(TEAL);
    await events.count(1);
    expect(names()).to.eql(['on']);
  });

  it('appears when the watcher starts late, with what was updated meanwhile', async () => {
    const start = await stopService(bus, WATCHER);
    const icon = await trayIcon(bus, { id: 'a', icon: square(ORANGE), onActivate: note('left') });
    icon.update({ icon: square(TEAL) });
    await start();
    await click(TEAL);
    await events.count(1);
    expect(await registered()).to.have.length(1);
  });

  it('registers again when the watcher restarts, and can still be taken out', async () => {
    const icon = await trayIcon(bus, { id: 'a', icon: square(ORANGE) });
    await shown(ORANGE);
    const before = await registered();
    const again = record(bus.proxy(StatusNotifierWatcher).$signals.StatusNotifierItemRegistered);
    const start = await stopService(bus, WATCHER);
    await start();
    expect(await again.count(1)).to.eql(before);
    await icon.close();
    await gone(ORANGE);
  });

  it("has definitions that agree with the live services, KDE's XML and libdbusmenu's", async () => {
    const read = async (xml) => (await parseIntrospection(xml)).interfaces;
    const kde = ({ name }) => read(readFileSync(`/usr/share/dbus-1/interfaces/kf5_${name}.xml`));
    const library = await run('sh', ['-c', 'ls /usr/lib/*/libdbusmenu-glib.so.4']);
    const [embedded] = /<node name="\/">.*?<\/node>/s.exec(readFileSync(library, 'latin1'));
    const real = [await kde(StatusNotifierItem), await kde(StatusNotifierWatcher), await read(embedded)].flat();
    expect(definitionsIn(client)).to.have.members([DBusMenu, StatusNotifierItem, StatusNotifierWatcher]);
    for (const definition of definitionsIn(client)) expectSameMembers(definition, real);

    expectSameMembers(StatusNotifierWatcher, (await bus.introspect(StatusNotifierWatcher.at)).interfaces, {
      onlyOurs: ['StatusNotifierHostUnregistered'],
      onlyTheirs: ['GetObjectPathForItemName', 'StopWatcher', 'RegisteredSNIEntries'],
    });

    launch('status-notifier-item-static', ['--dbus-name', 'org.example.Static', '--icon-name', 'folder']);
    await waitFor('the static item', async () => (await registered()).includes('org.example.Static'));
    const target = { destination: 'org.example.Static', ...StatusNotifierItem.at };
    const live = (await bus.introspect(target)).interfaces.find(({ name }) => name === StatusNotifierItem.name);
    expect(membersOf(StatusNotifierItem)).to.include.members(membersOf(live));
    expect(await bus.proxy(StatusNotifierItem, target).$properties.IconName.get()).to.equal('folder');
  });
});
