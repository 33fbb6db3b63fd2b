// A program as it could be written for 0.2.0. It compiles and runs on that release, so do not adapt it to a later one.
import {
  type Bus,
  DBusError,
  defineInterface,
  type Input,
  type InterfaceDefinition,
  type ObjectTarget,
  sessionBus,
  type VariantInput,
} from 'dbus-rx';
import { firstValueFrom } from 'rxjs';

const Shop = defineInterface('org.example.Shop', {
  at: { destination: 'org.example.Shop', path: '/shop' },
  methods: { Order: { in: 'a{su}a{sv}', out: 's' }, Refund: {} },
  properties: { Motto: 's', Note: { type: 's', access: 'readwrite', optional: true } },
});

class RefusedError extends DBusError {
  constructor(sender: string) {
    super('org.example.Error.Refused', 'No refunds', { sender });
  }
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
await bus.requestName('org.example.Shop');

const spy: Pick<Bus, 'proxy'> = {
  proxy<T>(definition: InterfaceDefinition<T>, target?: Partial<ObjectTarget>) {
    console.log('proxy:', definition.name, target?.path);
    return bus.proxy(definition, { path: '/shop', ...target });
  },
};
const atShop: Bus['proxy'] = (definition, target = {}) => spy.proxy(definition, { path: '/shop', ...target });
const shop = atShop(Shop);
console.log('motto:', await bus.proxy(Shop, { destination: bus.uniqueName }).$properties.Motto.get());

const items: Input<'a{su}'> = { tea: 2, coffee: undefined, milk: 1 };
const wrapping: VariantInput = { paper: 'red', bows: undefined };
console.log('order:', await shop.Order(items, { wrapping, card: undefined }));

const access: 'read' = Shop.properties.Motto.access;
const optional: true = Shop.properties.Note.optional;
console.log('literals:', access, optional);

const sender: string | undefined = await shop.Refund().catch((error: DBusError) => error.sender);
console.log('errors:', sender === bus.uniqueName, new RefusedError('a customer').sender);

const [reply] = await Promise.all([firstValueFrom(bus.messages), bus.daemon.GetId()]);
console.log('streams:', await firstValueFrom(bus.state), reply.sender);

const close: (signal: NodeJS.Signals) => void = bus.close.bind(bus);
process.once('SIGINT', close);
await bus.close({ drain: 1000 });
