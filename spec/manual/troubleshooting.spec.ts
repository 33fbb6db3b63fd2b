import { expect } from 'chai';
import { connect, defineInterface } from '../../lib/index.js';
import { tempFolder } from '../rigs/cleanup.js';
import { roundTrip, startDaemon } from '../rigs/daemon.js';
import { patternOf, textOf } from '../rigs/manual.js';
import { record, recordWarnings, rejection } from '../rigs/outcomes.js';
import { runScript } from '../rigs/programs.js';

/** These come from a bus or from polkit, and depend on which bus it is. system-clients.box.ts provokes them. */
const FROM_THE_SYSTEM = /not provided|security policies|Rejected send|Interactive authentication/;

describe('the troubleshooting page', () => {
  it('has the messages of real errors as its headings', async () => {
    const [daemon, warnings] = [await startDaemon(), recordWarnings()];
    const [bus, service] = [await daemon.connect(), await daemon.connect()];
    const target = { destination: service.uniqueName, path: '/a' };
    const Served = defineInterface('org.example.A', {
      methods: { Get: { out: 's' }, Hang: {} },
      signals: { Tick: '' },
    });
    const Other = defineInterface(Served.name, { methods: { Get: { out: 'u' } }, properties: { Size: 'u' } });
    const exported = service.export('/a', Served, { methods: { Get: () => '', Hang: () => new Promise(() => {}) } });

    await bus.proxy(Other, target).$getAll();
    const ticks = await bus.proxy(Served, target).$signals.Tick.open({ queue: 1 });
    await Promise.all([exported.emit('Tick'), exported.emit('Tick'), roundTrip(service)]);
    await roundTrip(bus);
    await ticks.next();
    const noAddress = { DBUS_SESSION_BUS_ADDRESS: undefined, XDG_RUNTIME_DIR: undefined };
    const errors = await Promise.all(
      [
        runScript("await (await import('dbus-rx')).sessionBus()", noAddress),
        connect(`unix:path=${tempFolder()}/none`),
        bus.call({ ...target, member: 'Hang' }, { timeout: 1 }),
        bus.call({ ...target, member: 'Get', signature: 'v', body: [3] }),
        bus.call({ ...target, member: 'Get', signature: 'h', body: [1] }),
        bus.proxy(Other, target).Get(),
        ticks.next(),
      ].map((failing) => rejection(failing)),
    );
    const signals = record(bus.signals());
    await daemon.kill();
    errors.push(await signals.ended(), ...(await warnings.count(1)));

    const headings = Array.from(textOf('docs/troubleshooting.md').matchAll(/^### `(.*)`$/gm), ([, text]) => text);
    const isSeen = (heading) => errors.some(({ message }) => new RegExp(patternOf(heading)).test(message));
    expect(headings).to.have.length.above(errors.length);
    expect(headings.filter((heading) => !FROM_THE_SYSTEM.test(heading) && !isSeen(heading))).to.eql([]);
  });
});
