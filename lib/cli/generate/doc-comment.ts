import type { ArgumentDefinition } from '../../schema/definition.js';
import type { Annotations } from '../../schema/spec.js';
import { escapeControls } from '../output/escape.js';
import type { Documentation } from './xml-docs.js';

/** Matches up to 100 characters that end at a space, or else one longer word. */
const LINE = /\S.{0,99}(?= |$)|\S+/g;

/** Escapes what would end the comment, or start a tag or a directive to the compiler. */
function escapeForComment(text: string): string {
  return escapeControls(text)
    .replaceAll('*/', '*\\/')
    .replace(/(?<!\w)@(\w*)/g, (_, word: string) => (word === '' ? '\\@' : `\`${word}\``));
}

const wrap = (text: string): string[] => escapeForComment(text).match(LINE) ?? [];

/** Returns the lines of the doc comment for an interface or a member. There are none if it has no documentation. */
export function docComment(
  documentation: Documentation | undefined,
  annotations: Annotations,
  args: readonly ArgumentDefinition[] = [],
): string[] {
  const paragraphs = documentation?.text.split('\n\n').map(wrap) ?? [];
  const argumentList = args.flatMap(({ name = '' }) => {
    const text = documentation?.args.get(name);
    return text ? wrap(`- ${name}: ${text.replace(/\s+/g, ' ')}`) : [];
  });
  const deprecation = annotations['org.freedesktop.DBus.Deprecated'] === 'true' ? ['@deprecated'] : [];
  const blocks = [...paragraphs, argumentList, deprecation].filter((block) => block.length > 0);
  const lines = blocks.flatMap((block, index) => (index === 0 ? block : ['', ...block]));
  if (lines.length <= 1) return lines.map((line) => `/** ${line} */`);
  return ['/**', ...lines.map((line) => ` * ${line}`.trimEnd()), ' */'];
}
