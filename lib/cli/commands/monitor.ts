import { closeSync, openSync, writeFileSync } from 'node:fs';
import { filter, firstValueFrom, type Observable, throwError, timeout } from '../../base/rx.js';
import { LONGEST_TIMER, Timer } from '../../base/timers.js';
import type { MonitorEvent } from '../../connection/monitor.js';
import { MatchRule } from '../../match/match-rule.js';
import { describeMember } from '../../wire/message.js';
import { isValidBusName } from '../../wire/names.js';
import { type Command, type CommandContext, UsageError } from '../command.js';
import { messageJson, messageText } from '../output/text.js';
import type { Output } from '../output/output.js';
import { escapeControls } from '../output/escape.js';
import { pcapHeader, pcapRecord } from '../output/pcap.js';

function first<T>(source: Observable<T>, { options }: CommandContext, what: string): Promise<T> {
  const limit = options.timeout ?? Infinity;
  const late = (): Observable<never> => throwError(() => new Error(`${what} within ${limit / 1000} s`));
  return firstValueFrom(limit > LONGEST_TIMER ? source : source.pipe(timeout({ first: limit, with: late })));
}

function signalRule(args: readonly string[]): MatchRule {
  if (args.length === 2) throw new UsageError('expected a name, a rule, or [DEST] PATH INTERFACE SIGNAL');
  if (args.length === 1) {
    const rule = MatchRule.parse(args.join());
    return rule.type === 'any' ? rule.with({ type: 'signal' }) : rule;
  }
  const [path, name, member] = args.slice(-3);
  return new MatchRule({ sender: args.at(-4), path, interface: name, member });
}

export const wait: Command = {
  summary: 'Wait for a name to have an owner, or for a signal',
  usage: ['NAME', '[DEST] PATH INTERFACE SIGNAL', 'RULE'],
  details: 'It prints the owner or the signal. Without --timeout it waits for ever.',
  examples: ['--system wait org.bluez --timeout 10', `wait "member='Seeked'"`],
  arity: [1, 4],
  async run(context) {
    const { args, bus, output } = context;
    const [name = ''] = args;
    if (args.length === 1 && !name.includes('=')) {
      const owner = await first((await bus()).watchName(name).pipe(filter(Boolean)), context, `${name} did not appear`);
      return output.result({ name, owner }, () => escapeControls(owner));
    }
    const rule = signalRule(args);
    const connection = await bus();
    // The bus greets each new connection with a signal, which is not the one that is meant.
    await connection.daemon.GetId();
    const message = await first(connection.signals(rule), context, 'no such signal came');
    return output.result(messageJson(message), (style) => messageText(message, style));
  },
};

function printEvent(output: Output, { message, time, call, duration = 0, unreadable }: MonitorEvent): Promise<void> {
  const pairing = call && { call: messageJson(call), duration };
  const json = {
    time: new Date(time).toISOString(),
    ...messageJson(message),
    ...pairing,
    unreadable: unreadable?.message,
  };
  return output.result(json, function* (style) {
    const notes = [
      call && `for ${describeMember(call, undefined)} after ${duration.toFixed(2)} ms`,
      unreadable && `(${escapeControls(unreadable.message)})`,
    ];
    const clock = `${new Date(time).toTimeString().slice(0, 8)}.${String(Math.floor(time % 1000)).padStart(3, '0')}`;
    yield `${style('dim', clock)} `;
    yield* messageText(message, style, notes.filter(Boolean).join(' '));
  });
}

export const monitor: Command = {
  summary: "Show the bus's traffic",
  usage: ['[NAME|RULE…]'],
  details:
    'Each reply is shown with its call and the time that it took. With --timeout it stops after that long.\nMonitoring the system bus needs root.',
  examples: [
    'monitor',
    '--system monitor org.bluez',
    `monitor "interface='org.freedesktop.Notifications'" --pcap notifications.pcap`,
  ],
  arity: [0, Infinity],
  flags: {
    pcap: {
      type: 'string',
      value: 'FILE',
      help: 'also write a capture for tshark or Wireshark; with -, only that, to standard output',
    },
  },
  async run({ args, bus, flags: { pcap }, options: { timeout: limit = Infinity }, output }) {
    const rules = args
      .flatMap((arg) => (isValidBusName(arg) ? [`sender='${arg}'`, `destination='${arg}'`] : [arg]))
      .map(MatchRule.parse);
    const events = await (await bus()).monitor(rules).open();
    new Timer(limit, () => void events.return()).unref();
    // Written at once, so that the capture is whole at whatever moment the command is interrupted.
    const file = typeof pcap === 'string' && pcap !== '-' ? openSync(pcap, 'w', 0o600) : undefined;
    try {
      if (file !== undefined) writeFileSync(file, pcapHeader());
      if (pcap === '-') await output.write(pcapHeader());
      else if (!output.isJson) await output.write(`${output.style('dim', 'Monitoring. Press Ctrl-C to stop.')}\n`);
      for await (const event of events) {
        if (file !== undefined) writeFileSync(file, pcapRecord(event.time, event.bytes));
        await (pcap === '-' ? output.write(pcapRecord(event.time, event.bytes)) : printEvent(output, event));
      }
    } finally {
      if (file !== undefined) closeSync(file);
    }
  },
};
