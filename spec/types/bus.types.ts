import { type ConnectionState, iterate, MatchRule, type Message, sessionBus } from 'dbus-rx';
import { map, type Observable } from 'rxjs';
import { typeOf } from './expect-type.js';

await using bus = await sessionBus({ auth: ['EXTERNAL'] });
const target = { destination: 'a.b', path: '/', interface: 'a.b', member: 'M' };

typeOf((await bus.call({ ...target, signature: 'ii', body: [1, 2], returns: 'i' })).body).is<[number]>();
typeOf((await bus.call(target, { timeout: 1 })).body).is<unknown[]>();
typeOf(await bus.call(target, { noReply: true })).is<Message | undefined>();
// @ts-expect-error: a string is no "i"
await bus.call({ ...target, signature: 'ii', body: [1, '2'] });
// @ts-expect-error: the body is missing
await bus.call({ ...target, signature: 's' });
// @ts-expect-error: a body needs a signature
await bus.emit({ ...target, body: ['a'] });
// @ts-expect-error: a signal needs an interface
await bus.emit({ path: '/', member: 'M' });

const rule = new MatchRule({ sender: 'org.bluez', args: { 0: 'org.bluez.Device1' } });
// @ts-expect-error: a rule is immutable
rule.path = '/';
const members: Observable<string | undefined> = bus.signals(rule).pipe(map((message) => message.member));
for await (const member of iterate(members, { queue: 1 })) typeOf(member).is<string | undefined>();
for await (const message of bus.signals("member='M'")) await bus.send(message);
for await (const state of bus.state) typeOf(state).is<ConnectionState>();
await using queue = await bus.signals({ member: 'M' }).open({ overflow: 'drop-oldest' });
typeOf((await queue.next()).value).is<Message | undefined>();
