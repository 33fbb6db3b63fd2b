import { filter, firstValueFrom, type Observable } from '../../base/rx.js';
import { withTimeout } from '../../base/timeout.js';
import { MatchRule } from '../../match/match-rule.js';
import { type Command, UsageError } from '../command.js';
import { escapeControls } from '../output/escape.js';
import { messageText } from '../output/text.js';

function firstValue<T>(source: Observable<T>, timeout: number, failure: string): Promise<T> {
  const timedOut = (): Error => new Error(`${failure} within ${timeout / 1000} s`);
  return withTimeout(firstValueFrom(source), { timeout, signal: undefined }, timedOut);
}

function signalRule(args: readonly string[]): MatchRule {
  if (args.length === 2) throw new UsageError('expected a name, a rule, or [DEST] PATH INTERFACE SIGNAL');
  if (args.length === 1) {
    const rule = MatchRule.parse(args[0] ?? '');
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
  async run({ bus, output, timeout = Infinity }, args) {
    const [name = ''] = args;
    if (args.length === 1 && !name.includes('=')) {
      const owners = (await bus()).watchName(name).pipe(filter(Boolean));
      const owner = await firstValue(owners, timeout, `${name} did not appear`);
      return output.print({ name, owner }, () => escapeControls(owner));
    }
    const rule = signalRule(args);
    // The bus sends NameAcquired to each new connection. One round trip lets that signal pass before we subscribe.
    await (await bus()).daemon.GetId();
    const message = await firstValue((await bus()).signals(rule), timeout, 'no such signal came');
    return output.print({ ...message }, (style) => messageText(message, style));
  },
};
