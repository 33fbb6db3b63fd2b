// The tests that GNOME, Plasma and Xfce must all pass. All but the first run only with SLOW_TESTS=true.
import { execSync } from 'node:child_process';
import { readdirSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { Subject } from 'rxjs';
import { notify } from '../../lib/clients/notifications/index.js';
import { trayIcon } from '../../lib/clients/tray/index.js';
import { afterTest, tempFolder } from './cleanup.js';
import { session } from './in-box.js';
import { record } from './outcomes.js';
import {
  choose,
  find,
  gone,
  LIME,
  ORANGE,
  pointsWhere,
  PURPLE,
  screenshot,
  shown,
  square,
  TEAL,
  xdotool,
} from './screen.js';
import { waitFor } from './wait.js';

const png = (colour) => execSync(`ppmmake '#${colour.toString(16)}' 48 48 | pnmtopng`);

function pngFile(colour) {
  const file = join(tempFolder(), 'an icon.png');
  writeFileSync(file, png(colour));
  return file;
}

const privateFolders = () => readdirSync(process.env.XDG_RUNTIME_DIR).filter((name) => name.startsWith('dbus-rx-'));
const moveAway = () => xdotool('mousemove', 640, 800);

/** Resolves with a screenshot, once the top of the screen has stopped changing. */
async function settledScreen() {
  let before = screenshot();
  return waitFor('the screen to settle', async () => {
    await xdotool('sleep', 0.4);
    const [old, now] = [before, (before = screenshot())];
    return pointsWhere((x, y) => old(x, y) !== now(x, y)).length === 0 && now;
  });
}

/**
 * `pressButton` has the xdotool commands that click the only button of a notification that has an image and one line.
 * `menuButton` is the mouse button that opens a menu. `isGnome` leaves out what GNOME's tray cannot do.
 */
export function describeDesktop(name, { pressButton, menuButton = 3, keepsResident = true, isGnome = false }) {
  describe(`on ${name}`, function () {
    this.timeout(90_000);
    let bus, events, note;
    beforeEach(async () => {
      bus = await session();
      const subject = new Subject();
      events = record(subject);
      note = (what) => (detail) => subject.next([what, detail]);
      afterTest(async () => {
        await xdotool('key', 'Escape', 'Escape').then(moveAway);
        await bus.close();
        for (const colour of [ORANGE, TEAL, PURPLE, LIME]) await gone(colour);
        expect(privateFolders()).to.eql([]);
      });
    });
    const slowIt = process.env.SLOW_TESTS === 'true' ? it : () => {};

    async function show(options) {
      const notification = await notify(bus, { summary: 'Copying', body: 'R&D <1>', timeout: Infinity, ...options });
      afterTest(() => notification.close());
      return notification;
    }

    /** A tray reads a menu in the background, and shows nothing for a click that comes before it has. */
    async function openMenu(position, item) {
      await waitFor('the menu', async () => {
        await xdotool('mousemove', ...position, 'sleep', 0.2, 'click', menuButton);
        const found = await shown(item, 2000).catch(() => undefined);
        if (found === undefined) await xdotool('key', 'Escape');
        return found;
      });
    }

    it('shows PNG bytes and a file, and hears a click in a menu and on a notification', async () => {
      const menu = [{ label: 'Back up', icon: relative('.', pngFile(TEAL)), onClick: note('menu') }];
      const icon = await trayIcon(bus, { id: 'a', icon: png(ORANGE), menu });
      await record(icon.isShown).until((values) => values.at(-1));
      await openMenu(await shown(ORANGE), TEAL);
      await choose(TEAL);
      await events.count(1);
      const { outcome } = await show({ image: png(LIME), actions: { stop: 'Stop' } });
      await shown(LIME);
      await xdotool(...pressButton);
      expect(await outcome).to.eql({ type: 'action', action: 'stop' });
    });

    slowIt('shows a tray icon from a relative path, a URL, pixels and other PNG bytes', async () => {
      const icon = await trayIcon(bus, { id: 'a', icon: relative('.', pngFile(ORANGE)) });
      icon.update({ menu: [{ label: 'Quit' }] });
      await shown(ORANGE);
      for (const [colour, pictureOf] of [
        [TEAL, (each) => pathToFileURL(pngFile(each))],
        [PURPLE, square],
        [LIME, png],
        [ORANGE, png],
      ]) {
        icon.update({ icon: pictureOf(colour) });
        await shown(colour);
      }
    });

    slowIt("shows a notification's icon from a relative path", async () => {
      await show({ summary: 'Icon', icon: relative('.', pngFile(ORANGE)) });
      await shown(ORANGE);
    });

    slowIt('shows the last of some quick updates, whose texts are the same', async () => {
      const notification = await show({ summary: 'Progress', image: pngFile(TEAL) });
      await shown(TEAL);
      for (const image of [square(PURPLE, 48), png(TEAL), square(LIME, 48)]) await notification.update({ image });
      await shown(LIME);
    });

    slowIt('emits each click on a resident notification, until it closes', async () => {
      const notification = await show({ image: png(LIME), actions: { next: 'Next' }, hints: { resident: true } });
      const actions = record(notification.actions);
      await shown(LIME);
      await xdotool(...pressButton);
      await actions.count(1);
      if (keepsResident) {
        await xdotool('sleep', 0.5, 'click', 1);
        await actions.count(2);
        await notification.update({ image: png(TEAL) });
        await shown(TEAL);
        await notification.close();
      }
      await actions.ended();
      expect([actions.values, await notification.outcome]).to.eql([
        keepsResident ? ['next', 'next'] : ['next'],
        { type: 'action', action: 'next' },
      ]);
    });

    slowIt('gives a notification with a timeout an outcome', async () => {
      const { outcome } = await show({ summary: 'Deploy?', actions: { yes: 'Yes' }, timeout: 500 });
      expect(await outcome).to.eql({ type: 'closed', reason: 'expired' });
    });

    slowIt('fills an empty menu from onOpen, and again for the next opening', async () => {
      let colour = TEAL;
      const onOpen = () => icon.update({ menu: [{ label: 'Recent', icon: square(colour) }] });
      const icon = await trayIcon(bus, { id: 'a', icon: square(ORANGE), onOpen });
      const position = await shown(ORANGE);
      await openMenu(position, TEAL);
      await xdotool('key', 'Escape');
      await gone(TEAL);
      colour = PURPLE;
      await openMenu(position, PURPLE);
    });

    slowIt(
      "changes a menu item's icon from a name to a picture, and keeps a mark that the program has not changed",
      async () => {
        const menu = (icon) => [
          { label: 'Account', icon },
          { label: 'Connected', checked: false, icon: square(TEAL), onClick: note('click') },
        ];
        const icon = await trayIcon(bus, { id: 'a', icon: square(ORANGE), menu: menu('folder') });
        const position = await shown(ORANGE);
        await openMenu(position, TEAL);
        icon.update({ menu: menu(square(PURPLE)) });
        await shown(PURPLE);
        const [[, row], before] = [await shown(TEAL), await settledScreen()];
        await choose(TEAL);
        await events.count(1);
        await gone(TEAL);
        await openMenu(position, TEAL);
        const after = await settledScreen();
        expect(pointsWhere((x, y) => Math.abs(y - row) < 8 && before(x, y) !== after(x, y))).to.eql([]);
      },
    );

    if (isGnome) return;

    slowIt('follows onActivate as it comes and goes', async () => {
      const icon = await trayIcon(bus, {
        id: 'a',
        icon: square(ORANGE),
        menu: [{ label: 'Quit', icon: square(TEAL) }],
      });
      const position = await shown(ORANGE);
      const clickUntil = (what, test) =>
        waitFor(what, () => xdotool('key', 'Escape', 'mousemove', ...position, 'click', 1, 'sleep', 1).then(test));
      icon.update({ onActivate: note('left') });
      await clickUntil('onActivate', () => events.values.length > 0);
      icon.update({ onActivate: undefined });
      await clickUntil('the menu', () => find(TEAL));
    });

    slowIt("shows a tooltip's & as one character", async () => {
      const icon = await trayIcon(bus, { id: 'a', icon: square(ORANGE) });
      const [x, y] = await shown(ORANGE);
      async function widthOf(middle) {
        await moveAway();
        icon.update({ tooltip: { title: 'Song', body: `A long line of rock ${middle} roll` } });
        const empty = await settledScreen();
        await xdotool('mousemove', x + 1, y, 'sleep', 0.2, 'mousemove', x, y, 'sleep', 1.5);
        const hovered = await settledScreen();
        return Math.max(
          ...pointsWhere((left, top) => top > 40 && empty(left, top) !== hovered(left, top)).map(([left]) => left),
        );
      }
      expect(await widthOf('&')).to.be.within((await widthOf('')) + 1, await widthOf('WW'));
    });
  });
}
