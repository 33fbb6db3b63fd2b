import { closeSync, openSync, writeFileSync } from 'node:fs';
import { Timer } from '../../base/timers.js';
import type { MonitorEvent } from '../../connection/monitor.js';
import { MatchRule } from '../../match/match-rule.js';
import { describeMember } from '../../wire/message.js';
import { isValidBusName } from '../../wire/names.js';
import type { Command } from '../command.js';
import { escapeControls } from '../output/escape.js';
import type { Output } from '../output/output.js';
import { pcapHeader, pcapRecord } from '../output/pcap.js';
import { messageText } from '../output/text.js';

function printEvent(output: Output, { message, time, call, duration = 0, unreadable }: MonitorEvent): Promise<void> {
  const date = new Date(time);
  const pairing = call && { call: { ...call }, duration };
  const json = { time: date.toISOString(), ...message, ...pairing, unreadable: unreadable?.message };
  return output.print(json, function* (style) {
    const notes = [
      call && `for ${describeMember(call, undefined)} after ${duration.toFixed(2)} ms`,
      unreadable && `(${escapeControls(unreadable.message)})`,
    ];
    const clock = `${date.toTimeString().slice(0, 8)}.${String(date.getMilliseconds()).padStart(3, '0')}`;
    yield `${style('dim', clock)} `;
    yield* messageText(message, style, notes.filter(Boolean).join(' '));
  });
}

export const monitor: Command = {
  summary: "Show the bus's traffic",
  usage: ['[NAME|RULE…]'],
  details: `Each reply is shown with its call and the time that it took. With --timeout it stops after that long.
Monitoring the system bus needs root.`,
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
  async run({ bus, flags: { pcap }, output, timeout = Infinity }, args) {
    const rules = args
      .flatMap((arg) => (isValidBusName(arg) ? [`sender='${arg}'`, `destination='${arg}'`] : [arg]))
      .map(MatchRule.parse);
    const events = await (await bus()).monitor(rules).open();
    new Timer(timeout, () => void events.return()).unref();
    // The file is written synchronously, so that the capture is complete whenever the command is interrupted.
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
