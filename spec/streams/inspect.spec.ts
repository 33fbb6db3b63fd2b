import { inspect } from 'node:util';
import { expect } from 'chai';
import { map, NEVER } from 'rxjs';
import { createStream } from '../../lib/index.js';
import { streamOf } from '../../lib/streams/stream.js';
import { startDaemon } from '../rigs/daemon.js';

describe('a logged stream', () => {
  let bus;
  beforeEach(async () => {
    bus = await (await startDaemon()).connect();
  });

  it('shows what it is a stream of', () => {
    const streams = [bus.signals({ member: 'X' }), bus.watchName('a.b'), bus.messages, bus.state];
    expect(streams.map((stream) => inspect(stream))).to.eql([
      `Stream { signals: "type='signal',member='X'" }`,
      "Stream { watchName: 'a.b' }",
      "Stream { bus: 'messages' }",
      "Stream { bus: 'state' }",
    ]);
  });

  it('stays on one line with a long rule', () => {
    const path = '/long'.repeat(40);
    expect(inspect(bus.signals({ path }))).to.equal(`Stream { signals: "type='signal',path='${path}'" }`);
  });

  it('shows nothing of RxJS when it has no description', () => {
    expect(inspect(createStream(() => NEVER))).to.equal('Stream {}');
  });

  it('shows the same inside an object, and as the source of a pipe', () => {
    expect(inspect({ a: { b: { c: bus.state } } })).to.include("c: Stream { bus: 'state' }");
    expect(inspect(bus.watchName('a.b').pipe(map(Boolean)))).to.include("source: Stream { watchName: 'a.b' }");
  });

  it('computes its description only when it is printed', () => {
    let calls = 0;
    const stream = streamOf((sink) => sink.complete(), { describe: () => ({ calls: ++calls }) });
    stream.subscribe();
    expect(inspect(stream)).to.equal('Stream { calls: 1 }');
  });
});
