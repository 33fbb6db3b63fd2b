import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { DBusError, defineInterface } from '../../lib/index.js';
import { roundTrip, startDaemon } from '../rigs/daemon.js';
import { record, recordWarnings, rejection } from '../rigs/outcomes.js';
import { NAME } from '../rigs/serving.js';
import { waitFor } from '../rigs/wait.js';
import { DEVICE, Device, error, root, startDevice, target, viewsOf } from './fake-device.js';

const LACKS = `/d/one of ${NAME} lacks the property ${DEVICE}.Alias; declare it with "optional: true"`;

describe('a required property that the service lacks', () => {
  let daemon, bus, warnings;
  beforeEach(async () => {
    daemon = await startDaemon();
    bus = await daemon.connect();
    warnings = recordWarnings();
  });
  const watchAlias = () => bus.proxy(Device, target).$properties.Alias.watch();
  const messages = () => warnings.values.map(({ message }) => message);
  const countOf = (service, member) => service.reads.filter((read) => read === member).length;

  /** Time has to pass to show that no retry is due: the first retries come 25, 50 and 100 ms apart. */
  async function expectNoMoreReads(service) {
    for (const each of [bus, service.bus]) await roundTrip(each);
    service.reads.length = 0;
    await sleep(300);
    expect(service.reads).to.eql([]);
  }

  /** Each scenario calls `follow` to start a view, and resolves with a service that has no `Alias`. */
  const SCENARIOS = {
    async 'the service restarts without it'(follow) {
      const first = await startDevice(daemon, { Alias: 'old' });
      await follow().untilOld();
      await first.bus.close();
      return startDevice(daemon, { Icon: 'a' });
    },
    async 'the first owner comes late'(follow) {
      follow();
      await roundTrip(bus);
      return startDevice(daemon, { Icon: 'a' });
    },
    async 'the object is removed and returns without it'(follow) {
      const service = await startDevice(daemon, { Alias: 'old', Icon: 'a' });
      await follow().untilOld();
      await service.announce('/', 'InterfacesRemoved', 'oas', [DEVICE]);
      delete service.values.Alias;
      await service.announce('/', 'InterfacesAdded', 'oa{sa{sv}}', { [DEVICE]: service.values });
      return service;
    },
  };
  const STREAMS = {
    watch: () => record(watchAlias()),
    $watchAll: () => record(bus.proxy(Device, target).$watchAll(), ({ Alias }) => Alias),
    managedObjects: () => record(bus.managedObjects(root, Device), ({ current }) => current.get(target.path)?.Alias),
  };

  for (const [scenario, run] of Object.entries(SCENARIOS)) {
    for (const [view, start] of Object.entries(STREAMS)) {
      it(`makes ${view} warn, stop reading and wait for a value, when ${scenario}`, async () => {
        let log;
        const service = await run(() => {
          log = start();
          return { untilOld: () => log.count(1) };
        });
        await warnings.count(1);
        await expectNoMoreReads(service);
        await service.change({ Alias: 'new' });
        await log.until((values) => values.at(-1) === 'new');
        expect(messages()).to.eql([LACKS]);
      });
    }

    it(`makes a cached get reject, with no reads in the background, when ${scenario}`, async () => {
      let cached;
      const service = await run(() => {
        cached = bus.proxy(Device, target).$cached().$properties.Alias;
        return { untilOld: () => cached.get() };
      });
      for (const each of [service.bus, bus]) await roundTrip(each);
      await rejection(cached.get(), DBusError, 'UnknownProperty');
      await expectNoMoreReads(service);
      await service.change({ Alias: 'new' });
      for (const each of [service.bus, bus]) await roundTrip(each);
      expect([await cached.get(), service.reads]).to.eql(['new', []]);
    });
  }

  for (const [event, provide] of Object.entries({
    'it is invalidated': (service) => service.change({}, { Alias: 'new' }),
    'its interface is announced again': (service) =>
      service.announce('/', 'InterfacesAdded', 'oa{sa{sv}}', { [DEVICE]: { Alias: 'new' } }),
    'a later owner has it': () => startDevice(daemon, { Alias: 'new' }),
  })) {
    it(`is picked up by every view when ${event}`, async () => {
      await startDevice(daemon, { Alias: 'old' });
      const views = viewsOf(bus);
      await views.reach('old');
      const service = await startDevice(daemon, { Icon: 'a' });
      await waitFor('the GetAll of the watch, of $watchAll and of the cache', () => countOf(service, 'GetAll') === 3);
      await provide(service);
      await views.reach('new');
      expect(views.watch.values).to.eql(['old', 'new']);
    });
  }

  describe('after a restart', () => {
    let log;
    beforeEach(async () => {
      const first = await startDevice(daemon, { Alias: 'old' });
      log = record(watchAlias());
      await log.count(1);
      await first.bus.close();
    });

    for (const [answer, refuse] of Object.entries({
      UnknownObject: () => error('UnknownObject'),
      InvalidArgs: () => error('InvalidArgs'),
      'UnknownProperty and UnknownInterface': ({ member }) =>
        error(member === 'Get' ? 'UnknownProperty' : 'UnknownInterface'),
      'UnknownProperty and an empty set': () => undefined,
    })) {
      it(`is awaited without a warning while an owner that is not ready answers ${answer}`, async () => {
        const service = await startDevice(daemon, {}, refuse);
        await waitFor('three reads', () => service.reads.length >= 3);
        service.values.Alias = 'new';
        service.refuse = () => {};
        expect([await log.count(2), messages()]).to.eql([['old', 'new'], []]);
      });
    }

    it('is reported although another property fails GetAll', async () => {
      const service = await startDevice(daemon, {}, ({ member }) => member === 'GetAll' && error('Failed'));
      await warnings.count(1);
      await expectNoMoreReads(service);
      expect(messages()).to.eql([LACKS]);
    });

    it('is reported in the end if the interface has no properties at all', async () => {
      const service = await daemon.connect();
      service.export(target.path, defineInterface(DEVICE, {}), {});
      await service.requestName(NAME);
      await warnings.count(1);
      expect([messages(), log.error]).to.eql([[LACKS], undefined]);
    });
  });
});
