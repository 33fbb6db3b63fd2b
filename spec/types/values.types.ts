import { unwrap, type Value, type Values, Variant } from 'dbus-rx';
import { decodeBody, encodeBody } from 'dbus-rx/wire';
import { make, typeOf } from './expect-type.js';

// @ts-expect-error: the check itself can fail
typeOf(make<Value<'x'>>()).is<number>();

typeOf(make<Values<'a{sv}u'>>()).is<[Record<string, Variant>, number]>();
typeOf(make<Values<''>>()).is<[]>();
typeOf(make<Values<'ybxtsog'>>()).is<[number, boolean, bigint, bigint, string, string, string]>();
typeOf(make<Values<'ayaay'>>()).is<[Buffer, Buffer[]]>();
typeOf(make<Value<'a(s(ib))'>>()).is<[string, [number, boolean]][]>();
typeOf(make<Value<'a{qv}'>>()).is<Map<number, Variant>>();
typeOf(make<Value<'a{oa{sa{sv}}}'>>()).is<Record<string, Record<string, Record<string, Variant>>>>();
typeOf(make<Values<string>>()).is<unknown[]>();
typeOf(make<[Values<'a'>, Values<'()'>, Values<'a{vs}'>, Values<'i)'>, Value<'ii'>]>()).is<
  [never, never, never, never, never]
>();

typeOf(decodeBody('sat', Buffer.alloc(0))).is<[string, bigint[]]>();
encodeBody('xaya{us}a{ss}', [1, [1], { 1: 'a' }, new Map([['a', 'b']])]);
encodeBody('av', [['a', true, ['a'], { k: { n: new Variant('u', 1) } }]]);
encodeBody('a{qv}(sx)', decodeBody('a{qv}(sx)', Buffer.alloc(0)));
encodeBody('(si)', [['a', 1]] as const);
// @ts-expect-error: a bare number is no variant
encodeBody('a{sv}', [{ Volume: 3 }]);
// @ts-expect-error: one argument too few
encodeBody('ss', ['a']);

const pair: Variant = new Variant('(su)', ['a', 1]);
typeOf(pair.value).is<unknown>();
if (pair.is('(su)')) typeOf(pair.value).is<[string, number]>();
// @ts-expect-error: the value does not fit the signature
new Variant('u', 'three');

typeOf(unwrap(make<[Record<string, Variant>, Map<number, Variant<'ay'>>]>())).is<
  [Record<string, unknown>, Map<number, Buffer>]
>();
