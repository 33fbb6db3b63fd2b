import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { quoteForShell } from '../../lib/cli/service-files/quote.js';
import { firstValueFrom, filter } from 'rxjs';

/** The name and the interface of idle-service.js. */
export const IDLE = 'org.example.Idle';

/** Words that a shell, an activation file or a unit would otherwise split, expand or drop. */
export const AWKWARD_WORDS = [
  ...[
    'two words',
    "it's",
    '"quoted"',
    '100%',
    '%h',
    '$HOME',
    '${HOME}',
    '$$',
    'a&b<c>',
    'new\nline',
    'tab\tand\rreturn',
  ],
  ...['back\\slash\\n', 'ends\\', '', ' ', ';', '#hash', '~', '*', '`id`', 'é😀', '\x1b[0m', '\nUser=root'],
];

export const commandOf = (words) => words.map(quoteForShell).join(' ');

export async function callIdle(bus, member, signature = '', ...body) {
  return (await bus.call({ destination: IDLE, path: '/', interface: IDLE, member, signature, body })).body[0];
}

/**
 * Makes 700 calls in bursts, and expects an answer to each. Each burst starts just before the service's idle time is
 * up, or just after, so that calls arrive before, during and after its shutdown. Several processes must have answered.
 */
export async function callAroundIdleExit(bus, idleExit) {
  const pids = [await callIdle(bus, 'Pid', 'u', 0)];
  for (let burst = 0; burst < 35; burst++) {
    await sleep(idleExit - 3 + (burst % 7));
    const calls = [];
    for (let index = 0; index < 20; index++) {
      calls.push(callIdle(bus, 'Pid', 'u', index % 3 === 0 ? 5 : 0).catch((error) => error));
      if (index % 5 === 4) await sleep(1);
    }
    pids.push(...(await Promise.all(calls)));
  }
  expect(pids.filter((pid) => typeof pid !== 'number')).to.eql([]);
  expect(new Set(pids).size).to.be.above(3);
  await firstValueFrom(bus.watchName(IDLE).pipe(filter((owner) => owner === undefined)));
}
