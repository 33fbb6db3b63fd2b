// box: dunst
import { expect } from 'chai';
import * as client from '../../lib/clients/notifications/index.js';
import { afterTest } from '../rigs/cleanup.js';
import { roundTrip, rulesOnBus } from '../rigs/daemon.js';
import { definitionsIn, expectSameMembers } from '../rigs/definitions.js';
import { session, stopService } from '../rigs/in-box.js';
import { rejection } from '../rigs/outcomes.js';
import { run } from '../rigs/programs.js';

const { capabilities, Notifications, notify } = client;
const NAME = Notifications.at.destination;

const dunstctl = (...args) => run('dunstctl', args);
const shownCount = async () =>
  Number(await dunstctl('count', 'displayed')) + Number(await dunstctl('count', 'waiting'));

/** What dunst made of the notification that was closed last. */
async function lastClosed() {
  const [[latest]] = JSON.parse(await dunstctl('history')).data;
  return Object.fromEntries(Object.entries(latest).map(([key, { data }]) => [key, data]));
}

/** Clicks in dunst's window, once that is up. Its middle button chooses the only action, and its left one dismisses. */
async function click(button) {
  const window = await run('xdotool', ['search', '--sync', '--onlyvisible', '--class', 'Dunst']);
  await run('xdotool', ['mousemove', '--window', window, '40', '20', 'click', `${button}`]);
}

describe('notifications, on dunst,', () => {
  let bus;
  beforeEach(async () => {
    bus = await session({ reconnect: true });
    afterTest(() => dunstctl('close-all'));
  });

  it('are defined as it has them', async () => {
    const { interfaces } = await bus.introspect(Notifications.at);
    expect(definitionsIn(client)).to.have.length(1);
    expectSameMembers(Notifications, interfaces, { onlyOurs: ['ActivationToken'] });
    expect([...(await capabilities(bus))]).to.include.members(['actions', 'body-markup']);
  });

  it('give the action of a click, can then be closed, and leave no rule', async () => {
    const shown = await notify(bus, {
      summary: 'Tea?',
      actions: { yes: 'Yes' },
      timeout: Infinity,
      urgency: 'critical',
    });
    await click(2);
    expect(await shown.outcome).to.eql({ type: 'action', action: 'yes' });
    await shown.close();
    expect([await shownCount(), await rulesOnBus(bus)]).to.eql([0, []]);
  });

  it('tell whether they expired, were dismissed, closed, disposed of or aborted', async () => {
    const controller = new AbortController();
    const ways = [
      [{ timeout: 0.5 }, () => {}, 'expired'],
      [{}, () => click(1), 'dismissed'],
      [{}, (shown) => shown.close(), 'closed'],
      [{}, (shown) => shown[Symbol.asyncDispose](), 'closed'],
      [{ signal: controller.signal }, () => controller.abort(), 'closed'],
    ];
    for (const [options, end, reason] of ways) {
      const shown = await notify(bus, { summary: reason, timeout: Infinity, ...options });
      await end(shown);
      expect(await shown.outcome).to.eql({ type: 'closed', reason });
      await shown.update({ summary: 'too late' });
      await capabilities(bus);
      expect(await shownCount(), reason).to.equal(0);
    }
  });

  it("do not take another program's outcome for their own", async () => {
    const ours = await notify(bus, { summary: 'Ours', timeout: Infinity });
    await (await notify(await session(), { summary: 'Theirs' })).close();
    const stranger = await session();
    const forged = {
      path: Notifications.at.path,
      interface: NAME,
      member: 'ActionInvoked',
      signature: 'us',
      body: [ours.id, 'forged'],
    };
    await stranger.emit({ ...forged, destination: bus.uniqueName });
    await roundTrip(stranger);
    await dunstctl('close-all');
    expect(await ours.outcome).to.eql({ type: 'closed', reason: 'dismissed' });
  });

  it('are updated in place, with plain text escaped and markup kept', async () => {
    for (const [markup, body] of [
      [false, '&lt;b&gt;1 &amp; 2&lt;/b&gt;'],
      [true, '<b>1</b>'],
    ]) {
      const shown = await notify(bus, {
        summary: 'First',
        app: 'Test',
        markup,
        hints: { category: 'transfer', value: 40 },
      });
      const { id } = shown;
      await Promise.all([
        shown.update({ summary: 'Second' }),
        shown.update({ body: markup ? '<b>1</b>' : '<b>1 & 2</b>' }),
      ]);
      expect([shown.id, await shownCount()]).to.eql([id, 1]);
      await dunstctl('close-all');
      expect(await lastClosed()).to.include({
        summary: 'Second',
        body,
        appname: 'Test',
        category: 'transfer',
        progress: 40,
      });
    }
  });

  it("are lost with their server, and leave its successor's alone although that gives the same id", async () => {
    await (
      await stopService(bus, NAME)
    )();
    const old = await notify(bus, { summary: 'Old', timeout: Infinity });
    const start = await stopService(bus, NAME);
    expect(await old.outcome).to.eql({ type: 'closed', reason: 'lost' });
    await rejection(notify(bus, { summary: 'Absent' }), Error, NAME);
    await start();
    const fresh = await notify(bus, { summary: 'New', timeout: Infinity });
    await old.update({ summary: 'Changed' });
    await old.close();
    expect([fresh.id, await shownCount()]).to.eql([old.id, 1]);
  });
});
