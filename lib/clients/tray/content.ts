import { resolve } from 'node:path';
import { checkOptions, type Checks, checkValue, is, required, wrongValue } from '../../base/checks.js';
import { escapeText, reduceMarkup } from '../shared/markup.js';
import { type CheckedPicture, checkPicture, checkPixels, type Picture, type Pixels } from '../shared/pictures.js';
import { WAIT_CHECKS, type WaitOptions } from '../shared/wait.js';
import { type Entry, entriesOf, type Menu } from './menu-entries.js';
import { type Pixmap, toPixmap } from './pixels.js';

/** A picture, or the pixels of one picture in several sizes. */
type Icon = Picture | readonly Pixels[];

/** What a tray icon shows and does, all of which can be updated. */
export interface TrayContent {
  /**
   * The icon to show.
   *
   * Pixels may also be an array, with the icon in several sizes.
   */
  readonly icon: Icon;
  /** The name that the user sees. The default is the icon's `id`. */
  readonly title?: string | undefined;
  /** A title alone, or a title and a body. Both are plain text, but with `markup` the body may use `<b>`, `<i>` and `<u>`. */
  readonly tooltip?:
    | string
    | { readonly title: string; readonly body?: string | undefined; readonly markup?: boolean | undefined }
    | undefined;
  /**
   * The default is `'active'`. A tray may hide an icon that is `'passive'`, and highlight one that needs `'attention'`.
   */
  readonly status?: 'active' | 'passive' | 'attention' | undefined;
  /** Takes the place of `icon` while the status is `'attention'`. */
  readonly attentionIcon?: Icon | undefined;
  /** A badge that is drawn over the icon. */
  readonly overlayIcon?: Icon | undefined;
  /** The icon's menu. */
  readonly menu?: Menu | undefined;
  /** Runs just before the menu opens, so that it can update the menu. A tray may also call it when it first reads the menu. */
  readonly onOpen?: (() => unknown) | undefined;
  /**
   * Handles the main action, usually a left click, and receives its position on the screen. Without this handler, that
   * click opens the menu.
   */
  readonly onActivate?: ((at: { readonly x: number; readonly y: number }) => unknown) | undefined;
  /** Handles the secondary action, usually a middle click. */
  readonly onSecondaryActivate?: TrayContent['onActivate'];
  /** Handles scrolling over the icon. The size and sign of `delta` differ between trays. */
  readonly onScroll?:
    ((scroll: { readonly delta: number; readonly orientation: 'horizontal' | 'vertical' }) => unknown) | undefined;
}

/** The options of `trayIcon`. `signal` and `timeout` end only the wait for the watcher, by default after a minute. */
export interface TrayOptions extends TrayContent, WaitOptions {
  /**
   * A name that is the same each time your program runs. The desktop stores the user's settings for the icon under it.
   */
  readonly id: string;
  /** The kind of program, which a tray may use to group icons. The default is `'application'`. */
  readonly category?: 'application' | 'communications' | 'system' | 'hardware' | undefined;
  /** An extra folder in which the tray looks for named icons. */
  readonly iconThemePath?: string | undefined;
  /**
   * Receives what a handler throws, a watcher's refusal to register the icon, and the loss of the icon's connection. By
   * default these are process warnings.
   *
   * Their type is `DBusTrayWarning`.
   */
  readonly onError?: ((error: unknown) => void) | undefined;
}

/** The options that `update` cannot change. */
export interface Settings {
  readonly id: string;
  readonly category: NonNullable<TrayOptions['category']>;
  readonly iconThemePath: string;
}

/** An icon in the forms that the protocol takes. PNG bytes must still be written to a file. */
export interface SentIcon {
  /** An icon's name, or an absolute path. */
  readonly name: string;
  readonly png?: Buffer;
  readonly pixmaps: readonly Pixmap[];
}

/** Content that has been checked and copied, with its defaults. */
export interface Content extends Pick<TrayContent, 'onOpen' | 'onActivate' | 'onSecondaryActivate' | 'onScroll'> {
  readonly icon: SentIcon;
  readonly attentionIcon: SentIcon | undefined;
  readonly overlayIcon: SentIcon | undefined;
  readonly title: string | undefined;
  /** The title is plain text, and the body is markup. */
  readonly tooltip: { readonly title: string; readonly body: string };
  readonly status: NonNullable<TrayContent['status']>;
  readonly menu: readonly Entry[];
}

/** Calls a handler of the user's, and reports its failure. The promise resolves when the handler is done. */
export type RunHandler = (handler: () => unknown) => Promise<void>;

// A tray reads the content long after it was given, when an error would no longer reach the caller. So it is all
// checked here.
const CONTENT_CHECKS: Checks<TrayContent> = {
  icon: is.checkedLater,
  title: is.text,
  tooltip: is.checkedLater,
  status: is.checkedLater,
  attentionIcon: is.checkedLater,
  overlayIcon: is.checkedLater,
  menu: is.checkedLater,
  onOpen: is.function,
  onActivate: is.function,
  onSecondaryActivate: is.function,
  onScroll: is.function,
};

const OPTION_CHECKS: Checks<TrayOptions> = {
  id: required(is.text),
  ...CONTENT_CHECKS,
  category: is.oneOf(['application', 'communications', 'system', 'hardware']),
  iconThemePath: is.text,
  onError: is.function,
  ...WAIT_CHECKS,
};

function sentIconOf(picture: CheckedPicture): SentIcon {
  if (picture.kind === 'pixels') return { name: '', pixmaps: [toPixmap(picture.pixels)] };
  if (picture.kind === 'png') return { name: '', png: picture.bytes, pixmaps: [] };
  return { name: picture.kind === 'file' ? picture.path : picture.name, pixmaps: [] };
}

function iconOf(icon: Icon | undefined, place: string): SentIcon {
  const sizes = Array.isArray(icon) ? (icon as readonly Pixels[]) : undefined;
  if (icon === undefined || icon === '' || sizes?.length === 0)
    throw wrongValue(icon, 'the name of an icon, or a picture', place);
  if (sizes === undefined) return sentIconOf(checkPicture(icon as Picture, place));
  return { name: '', pixmaps: Array.from(sizes, (each, index) => toPixmap(checkPixels(each, `${place}[${index}]`))) };
}

function tooltipOf(tooltip: TrayContent['tooltip'] = '', place: string): Content['tooltip'] {
  if (typeof tooltip !== 'object') return { title: checkValue(tooltip, is.text, place), body: '' };
  checkOptions(tooltip, { title: required(is.text), body: is.checkedLater, markup: is.boolean }, place);
  const body = checkValue(tooltip.body ?? '', is.text, `${place}.body`);
  return { title: tooltip.title, body: tooltip.markup ? reduceMarkup(body, ['b', 'i', 'u']) : escapeText(body) };
}

/** Converts the keys that `given` has. The other keys keep their values from `old`, or else get their defaults. */
function contentOf(given: Partial<TrayContent>, place: string, old?: Content): Content {
  const take = <K extends keyof Content>(
    key: K,
    read: (value: Partial<TrayContent>[K], at: string) => Content[K],
  ): Content[K] => (old === undefined || key in given ? read(given[key], `${place}.${key}`) : old[key]);
  const optionalIcon = (icon: Icon | undefined, at: string): SentIcon | undefined =>
    icon === undefined ? icon : iconOf(icon, at);
  return {
    icon: take('icon', iconOf),
    attentionIcon: take('attentionIcon', optionalIcon),
    overlayIcon: take('overlayIcon', optionalIcon),
    title: take('title', (title) => title),
    tooltip: take('tooltip', tooltipOf),
    status: take('status', (status, at) =>
      checkValue(status ?? 'active', is.oneOf(['active', 'passive', 'attention']), at),
    ),
    menu: take('menu', (menu, at) => entriesOf(menu ?? [], at)),
    onOpen: take('onOpen', (handler) => handler),
    onActivate: take('onActivate', (handler) => handler),
    onSecondaryActivate: take('onSecondaryActivate', (handler) => handler),
    onScroll: take('onScroll', (handler) => handler),
  };
}

/** Checks and copies the options of `trayIcon`. */
export function readOptions(options: TrayOptions): [Settings, Content] {
  checkOptions(options, OPTION_CHECKS, 'trayIcon');
  const { id, category = 'application', iconThemePath = '' } = options;
  if (id === '') throw wrongValue(id, 'a name', 'trayIcon.id');
  return [{ id, category, iconThemePath: iconThemePath && resolve(iconThemePath) }, contentOf(options, 'trayIcon')];
}

/** Checks the argument of `update`, and returns the new content. */
export function withChanges(content: Content, changes: Partial<TrayContent>): Content {
  checkOptions(changes, CONTENT_CHECKS, 'update');
  return contentOf(changes, 'update', content);
}
