import { isDeepStrictEqual } from 'node:util';
import { map, merge, pairwise, startWith } from '../../base/rx.js';
import { Timer } from '../../base/timers.js';
import { defineInterface } from '../../schema/definition.js';
import { iterate } from '../../streams/stream-queue.js';
import type { Variant } from '../../wire/values.js';
import type { Command } from '../command.js';
import { labelled } from '../output/text.js';
import { interfacesOf } from '../remote-object.js';
import { escapeControls } from '../output/escape.js';

type State = Readonly<Record<string, Variant | undefined>>;

const ANY = { type: 'v', optional: true } as const;

export const watch: Command = {
  summary: "Show an object's properties, then each change",
  usage: ['DEST PATH [INTERFACE]'],
  details: 'It follows the service across restarts. With --timeout it stops after that long.',
  examples: ['--system watch org.bluez /org/bluez/hci0 org.bluez.Adapter1'],
  arity: [2, 3],
  async run(context) {
    const {
      args: [destination, path = '', only],
      bus,
      options,
      output,
    } = context;
    const connection = await bus();
    const streams = (await interfacesOf(context, destination, path, only)).flatMap(({ name, properties }) => {
      const keys = Object.keys(properties);
      if (keys.length === 0) return [];
      const definition = defineInterface(name, { properties: Object.fromEntries(keys.map((key) => [key, ANY])) });
      const states = connection.proxy(definition, { destination, path }).$watchAll();
      return states.pipe(
        startWith({}),
        pairwise<State>(),
        map(([before, now]) => ({ name, keys, before, now })),
      );
    });
    if (streams.length === 0) throw new Error(`${only ?? path} has no properties`);

    const changes = iterate(merge(...streams));
    new Timer(options.timeout ?? Infinity, () => void changes.return()).unref();
    for await (const { name, keys, before, now } of changes) {
      for (const key of keys.filter((each) => !isDeepStrictEqual(before[each], now[each]))) {
        const [variant, label] = [now[key], only === undefined ? `${name}.${key}` : key];
        await output.result({ interface: name, name: key, type: variant?.signature, data: variant?.value }, (style) =>
          variant
            ? labelled(label, variant.value, style)
            : `${style('bold', `${escapeControls(label)}:`)} ${style('dim', '(absent)')}`,
        );
      }
    }
  },
};
