import { runInNewContext } from 'node:vm';
import { expect } from 'chai';
import { defineInterface, types, unwrap } from '../../lib/index.js';
import { NAME, startServing } from '../rigs/serving.js';

describe('values from another vm context', () => {
  it('are accepted as arguments, results, properties, options and definitions', async () => {
    const { client, server } = await startServing();
    const foreign = (source) => runInNewContext(`(${source})`, { Point: types.struct({ x: 'i' }) });
    const list = "['ay', 'a{us}', 'a{sv}', 'an', Point]";
    const Echo = defineInterface(
      'a.Echo',
      foreign(`{ methods: { Echo: { in: ${list}, out: ${list} } }, properties: { Bytes: 'ay' } }`),
    );
    const values = foreign(`[
      new Uint8Array([1]), new Map([[2, 'a']]), { a: new Uint8Array([3]), b: { c: ['d'] } }, [4], { x: 5 },
    ]`);
    const received = [];
    const methods = {
      Echo(...args) {
        received.push(...args.slice(0, -1));
        return foreign('Promise').resolve(values);
      },
    };
    server.export('/a', Echo, { methods, properties: { Bytes: values[0] } });
    const echo = client.proxy(Echo, { destination: NAME, path: '/a' }).$with(foreign('{ timeout: 5000 }'));
    const expected = [Buffer.of(1), new Map([[2, 'a']]), { a: Buffer.of(3), b: { c: ['d'] } }, [4], { x: 5 }];
    expect([unwrap(await echo.Echo(...values)), unwrap(received)]).to.eql([expected, expected]);
    expect(await echo.$properties.Bytes.get()).to.eql(Buffer.of(1));
  });
});
