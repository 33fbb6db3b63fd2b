// A service and a client on a private bus: it awaits calls, and prints signals and changes as they arrive.
import { connect, defineInterface } from 'dbus-rx';
import { startBus } from 'dbus-rx/testing';
import { BehaviorSubject } from 'rxjs';

const destination = 'org.example.Kettle';
const path = '/org/example/Kettle';

const Kettle = defineInterface('org.example.Kettle', {
  methods: { Heat: { in: 'u', out: 'u' } },
  signals: { Boiled: 's' },
  properties: { Celsius: 'u' },
});

/** The service, which would be another program. */
async function startKettle(address) {
  const bus = await connect(address);
  const celsius = new BehaviorSubject(20);
  const kettle = bus.export(path, Kettle, {
    methods: {
      async Heat(by) {
        celsius.next(Math.min(100, celsius.value + by));
        if (celsius.value === 100) await kettle.emit('Boiled', 'tea time');
        return celsius.value;
      },
    },
    properties: { Celsius: celsius },
  });
  await bus.requestName(destination);
  return bus;
}

const testBus = await startBus();
const bus = await connect(testBus.address);
const kettle = bus.proxy(Kettle, { destination, path });

// The kettle is not running yet, and that is fine.
bus.watchName(destination).subscribe((owner) => console.log(`owner: ${owner ?? 'none'}`));
kettle.$properties.Celsius.watch().subscribe((celsius) => console.log(`property: ${celsius} °C`));
const boiled = await kettle.$signals.Boiled.open();

const service = await startKettle(testBus.address);
for (const by of [40, 40]) console.log(`call: Heat(${by}) gave ${await kettle.Heat(by)}`);
for await (const text of boiled) {
  console.log(`signal: ${text}`);
  break;
}

await bus.close();
await service.close();
await testBus.close();
