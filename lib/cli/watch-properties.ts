import { isDeepStrictEqual } from 'node:util';
import { map, merge, pairwise, startWith } from '../base/rx.js';
import { Timer } from '../base/timers.js';
import { defineInterface } from '../schema/definition.js';
import { iterate } from '../streams/stream-queue.js';
import type { Variant } from '../wire/values.js';
import type { CommandContext } from './command.js';
import { propertyText } from './output/text.js';
import type { TargetObject } from './target-object.js';

/** Declared like this, a property is emitted as the service sent it, with its signature, or as `undefined`. */
const ANY_PROPERTY = { type: 'v', optional: true } as const;

/** Prints the properties of an object, or `only` those of one interface, and then each change. */
export async function watchProperties(context: CommandContext, object: TargetObject, only?: string): Promise<void> {
  const { output, timeout = Infinity } = context;
  const bus = await context.bus();
  const streams = (await object.interfaces(only)).flatMap(({ name, properties: declared }) => {
    const keys = Object.keys(declared);
    if (keys.length === 0) return [];
    const properties = Object.fromEntries(keys.map((key) => [key, ANY_PROPERTY]));
    const states = bus.proxy(defineInterface(name, { properties }), object.target).$watchAll();
    return states.pipe(
      startWith({}),
      pairwise<Readonly<Record<string, Variant | undefined>>>(),
      map(([before, now]) => ({ name, keys, before, now })),
    );
  });
  if (streams.length === 0) throw new Error(`${only ?? object.target.path} has no properties`);

  const changes = iterate(merge(...streams));
  new Timer(timeout, () => void changes.return()).unref();
  for await (const { name, keys, before, now } of changes) {
    for (const key of keys.filter((each) => !isDeepStrictEqual(before[each], now[each]))) {
      const json = { interface: name, name: key, type: now[key]?.signature, data: now[key]?.value };
      await output.print(json, (style) => propertyText(only === undefined ? `${name}.${key}` : key, json.data, style));
    }
  }
}
