// A program as it could be written for 0.1.0. It compiles and runs on that release, so do not adapt it to a later one.
// It leaves out what docs/upgrading.md lists under "Breaks".
import {
  type Bus,
  DBusError,
  defineInterface,
  type Input,
  type InterfaceDefinition,
  type ObjectTarget,
  sessionBus,
  Variant,
  type VariantInput,
} from 'dbus-rx';
import { firstValueFrom } from 'rxjs';

const Shop = defineInterface('org.example.Shop', {
  methods: { Order: { in: 'a{su}a{sv}', out: 's' }, Refund: {} },
  properties: { Motto: 's', Note: { type: 's', access: 'readwrite', optional: true } },
});

class RefusedError extends DBusError {
  constructor(private readonly caller: string) {
    super('org.example.Error.Refused');
  }

  get sender(): string {
    return this.caller;
  }
}

class LateError extends DBusError {
  sender?: string;
}

await using bus = await sessionBus();
bus.export('/shop', Shop, {
  methods: {
    Order: (items, options) => `${Object.values(items).join('+')} ${Object.keys(options).join()}`,
    Refund() {
      throw new RefusedError('a customer');
    },
  },
  properties: { Motto: 'Fresh' },
});

const spy: Pick<Bus, 'proxy'> = {
  proxy<T>(definition: InterfaceDefinition<T>, target: ObjectTarget) {
    console.log('proxy:', definition.name, target.path.toUpperCase());
    return bus.proxy(definition, target);
  },
};
const shop = spy.proxy(Shop, { destination: bus.uniqueName, path: '/shop' });

const items: Input<'a{su}'> = { tea: 2, milk: 1 };
const wrapping: VariantInput = { paper: 'red', bows: new Variant('u', 2) };
console.log('order:', await shop.Order(items, { wrapping }));

const readable = Object.values(Shop.properties).filter(({ access }) => access !== 'write');
console.log('readable:', readable.length, Shop.properties.Note.optional === true);

const refusal = await shop.Refund().catch((error: unknown) => error instanceof DBusError && error.errorName);
console.log('errors:', refusal, new RefusedError('a customer').sender, new LateError('org.example.Error.Late').sender);

const { messages, state } = { ...bus };
const [reply] = await Promise.all([firstValueFrom(messages), bus.daemon.GetId()]);
console.log('spread:', await firstValueFrom(state), reply.sender);
