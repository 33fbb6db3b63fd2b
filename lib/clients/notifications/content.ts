import { pathToFileURL } from 'node:url';
import { type Checks, is, required } from '../../base/checks.js';
import type { ProxyOf, Written } from '../../index.js';
import { escapeText, reduceMarkup } from '../shared/markup.js';
import { checkPicture, pathIn, type Picture } from '../shared/pictures.js';
import type { PrivateFiles } from '../shared/private-files.js';
import type { Hints, Notifications } from './interfaces.js';

/** What a notification shows. */
export interface NotificationContent<Action extends string = string> {
  /** The headline. */
  readonly summary: string;
  /**
   * The text below the headline.
   *
   * A terminal's colour codes are dropped if the server reads markup. In markup, a stray `&` or `<` is shown as it is.
   */
  readonly body?: string | undefined;
  /** Whether `body` has markup such as `<b>`. It is reduced to what the server can show. By default `body` is plain text. */
  readonly markup?: boolean | undefined;
  /** Your program's icon: a name from the icon theme, a path or a `file://` URI. */
  readonly icon?: string | undefined;
  /** A picture to show beside the text, such as a photo or an album's cover. */
  readonly image?: Picture | undefined;
  /** How urgent the notification is. Most servers keep a `'critical'` notification until the user closes it. */
  readonly urgency?: 'low' | 'normal' | 'critical' | undefined;
  /**
   * The label of each button, by its action, as in `{ yes: 'Yes' }`. The action `default` is a click on the
   * notification itself.
   */
  readonly actions?: Readonly<Record<Action, string>> | undefined;
  /**
   * Milliseconds until the notification expires, or `Infinity`. By default the server decides.
   *
   * If a server moves the notification to a list and reports no expiry, the notification is closed half a second after
   * this time, with the reason `'expired'`.
   */
  readonly timeout?: number | undefined;
  /** Hints such as `category` and `resident`. Pass a hint that is not in the specification as a `Variant`. */
  readonly hints?: (Written<typeof Hints> & Readonly<Record<string, unknown>>) | undefined;
  /** The name of your program. The default is `process.title`. */
  readonly app?: string | undefined;
}

export const CONTENT_CHECKS: Checks<NotificationContent> = {
  summary: required(is.string),
  body: is.string,
  markup: is.boolean,
  icon: is.string,
  image: is.checkedLater,
  urgency: is.checkedLater,
  actions: is.record("labels by action, like { yes: 'Yes' }"),
  timeout: is.number('a positive number of milliseconds or Infinity', (timeout) => timeout > 0),
  hints: is.record('values by name, like { resident: true }'),
  app: is.string,
};

type NotifyArguments = Parameters<ProxyOf<typeof Notifications>['Notify']>;

/** `Notify` takes an `i`, in which -1 leaves the choice to the server and 0 means never. */
function expiryOf(timeout: number | undefined): number {
  if (timeout === undefined) return -1;
  return timeout >= 2 ** 31 ? 0 : Math.min(Math.ceil(timeout), 2 ** 31 - 1);
}

/** Returns the tags that a server can show, or `undefined` if it reads no markup. */
function tagsOf(capabilities: ReadonlySet<string>): string[] | undefined {
  if (!capabilities.has('body-markup')) return undefined;
  const optional = Object.entries({ a: 'body-hyperlinks', img: 'body-images' });
  return ['b', 'i', 'u', ...optional.filter(([, capability]) => capabilities.has(capability)).map(([tag]) => tag)];
}

/** Makes a relative path absolute, and leaves an icon's name or a URI as it is. */
function withAbsolutePath<T>(text: T, place: string): T | string {
  return typeof text === 'string' && !URL.canParse(text) ? (pathIn(text, place) ?? text) : text;
}

function imageHints(image: Picture, files: PrivateFiles): Written<typeof Hints> {
  const picture = checkPicture(image, 'image');
  if (picture.kind === 'pixels') {
    const { width, height, data } = picture.pixels;
    const layout = { rowStride: width * 4, hasAlpha: true, bitsPerSample: 8, channels: 4 };
    return { 'image-path': undefined, 'image-data': { width, height, ...layout, data: data as Buffer } };
  }
  if (picture.kind === 'name') return { 'image-data': undefined, 'image-path': picture.name };
  const path = picture.kind === 'file' ? picture.path : files.pathOf(picture.bytes);
  return { 'image-data': undefined, 'image-path': pathToFileURL(path).href };
}

/** Returns the arguments of `Notify` that show `content` in place of the notification `id`, or anew if `id` is 0. */
export function notifyArguments(
  content: NotificationContent,
  id: number,
  capabilities: ReadonlySet<string>,
  files: PrivateFiles,
): NotifyArguments {
  const {
    summary,
    body = '',
    markup = false,
    icon = '',
    image,
    actions = {},
    hints = {},
    app = process.title,
  } = content;
  const tags = tagsOf(capabilities);
  const text = markup ? reduceMarkup(body, tags) : tags === undefined ? body : escapeText(body);
  const allHints = {
    ...hints,
    urgency: content.urgency ?? hints.urgency,
    'image-path': withAbsolutePath(hints['image-path'], 'image-path'),
    'sound-file': withAbsolutePath(hints['sound-file'], 'sound-file'),
    ...(image !== undefined && imageHints(image, files)),
  };
  const buttons = Object.entries(actions).flat();
  return [app, id, withAbsolutePath(icon, 'icon'), summary, text, buttons, allHints, expiryOf(content.timeout)];
}
