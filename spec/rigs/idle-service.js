// A service for the bus to start. Its arguments are its bus, its `idleExit`, and any words for `Arguments` to return.
import { setTimeout as sleep } from 'node:timers/promises';
import { defineInterface, runService } from 'dbus-rx';
import { authorize } from 'dbus-rx/polkit';

const [bus, idleExit, ...words] = process.argv.slice(2);

const Idle = defineInterface('org.example.Idle', {
  methods: { Pid: { in: 'u', out: 'u' }, Arguments: { out: 'as' }, Guarded: { in: 's', out: 'u' } },
});

await runService({ name: Idle.name, bus, idleExit: Number(idleExit) }, ({ bus }) => {
  bus.export('/', Idle, {
    methods: {
      Pid: (delay) => (delay === 0 ? process.pid : sleep(delay, process.pid)),
      Arguments: () => words,
      Guarded: (action, context) => authorize(bus, context, action).then(() => process.getuid()),
    },
  });
});
