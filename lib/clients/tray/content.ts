import { type Abortable, checkOptions } from '../shared/options.js';
import { checkChoice, checkText, checkTypes, expected, isList } from './checks.js';
import { type Entry, entriesOf, type Menu } from './menu-entries.js';
import { type Pixels, type Pixmap, toPixmap } from './pixels.js';

/** The name of an icon in the theme, a picture, or one picture in several sizes. */
type Icon = string | Pixels | readonly Pixels[];

/** What a tray icon shows and does, all of which can be updated. */
export interface TrayContent {
  /** The icon to show. */
  readonly icon: Icon;
  /** The name that the user sees. The default is the icon's `id`. */
  readonly title?: string | undefined;
  /** The tooltip: a title alone, or a title and a body. Some trays interpret markup in `body`. */
  readonly tooltip?: string | { readonly title: string; readonly body?: string | undefined } | undefined;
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

/** The options of `trayIcon`. */
export interface TrayOptions extends TrayContent, Abortable {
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
   */
  readonly onError?: ((error: unknown) => void) | undefined;
}

/** What is fixed for the life of an icon. */
export interface Settings {
  readonly id: string;
  readonly category: NonNullable<TrayOptions['category']>;
  readonly iconThemePath: string;
}

interface SentIcon {
  readonly name: string;
  readonly pixmaps: readonly Pixmap[];
}

/** Content that has been checked and copied, with its defaults. */
export interface Content extends Pick<TrayContent, 'onActivate' | 'onSecondaryActivate' | 'onScroll'> {
  readonly icon: SentIcon;
  readonly attentionIcon: SentIcon | undefined;
  readonly overlayIcon: SentIcon | undefined;
  readonly title: string | undefined;
  readonly tooltip: { readonly title: string; readonly body: string };
  readonly status: NonNullable<TrayContent['status']>;
  readonly menu: readonly Entry[];
}

/** Calls a handler of the user's without waiting for it, and reports its failure. */
export type Run = (handler: () => unknown) => void;

const HANDLER_KEYS = ['onActivate', 'onSecondaryActivate', 'onScroll'] as const;
const CONTENT_KEYS = [
  'icon',
  'title',
  'tooltip',
  'status',
  'attentionIcon',
  'overlayIcon',
  'menu',
  ...HANDLER_KEYS,
] as const;

function iconOf(icon: Icon | undefined, place: string): SentIcon {
  if (icon === undefined || icon === '' || (isList(icon) && icon.length === 0))
    throw expected('the name of an icon, or pixels', icon, place);
  if (typeof icon === 'string') return { name: checkText(icon, place), pixmaps: [] };
  if (!isList(icon)) return { name: '', pixmaps: [toPixmap(icon, place)] };
  return { name: '', pixmaps: Array.from(icon, (each, index) => toPixmap(each, `${place}[${index}]`)) };
}

function tooltipOf(tooltip: TrayContent['tooltip'] = '', place: string): Content['tooltip'] {
  if (typeof tooltip !== 'object') return { title: checkText(tooltip, place), body: '' };
  checkOptions(tooltip, ['title', 'body'], place);
  return { title: checkText(tooltip.title, `${place}.title`), body: checkText(tooltip.body ?? '', `${place}.body`) };
}

/** What `given` does not mention is taken from `old`, if there is that. */
function contentOf(given: Partial<TrayContent>, place: string, old?: Content): Content {
  checkTypes(given, 'function', HANDLER_KEYS, place);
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
    title: take('title', (title, at) => (title === undefined ? title : checkText(title, at))),
    tooltip: take('tooltip', tooltipOf),
    status: take('status', (status, at) => checkChoice(status ?? 'active', ['active', 'passive', 'attention'], at)),
    menu: take('menu', (menu, at) => entriesOf(menu ?? [], at)),
    onActivate: take('onActivate', (handler) => handler),
    onSecondaryActivate: take('onSecondaryActivate', (handler) => handler),
    onScroll: take('onScroll', (handler) => handler),
  };
}

/** Checks and copies the options of `trayIcon`. */
export function readOptions(options: TrayOptions): [Settings, Content] {
  checkOptions(options, ['id', ...CONTENT_KEYS, 'category', 'iconThemePath', 'onError', 'signal'], 'trayIcon');
  checkTypes(options, 'function', ['onError'], 'trayIcon');
  const { id, category = 'application', iconThemePath = '' } = options;
  if (id === '') throw expected('a name', id, 'trayIcon.id');
  const settings = {
    id: checkText(id, 'trayIcon.id'),
    category: checkChoice(category, ['application', 'communications', 'system', 'hardware'], 'trayIcon.category'),
    iconThemePath: checkText(iconThemePath, 'trayIcon.iconThemePath'),
  };
  return [settings, contentOf(options, 'trayIcon')];
}

/** Checks the argument of `update`, and gives the content after it. */
export function withChanges(content: Content, changes: Partial<TrayContent>): Content {
  checkOptions(changes, CONTENT_KEYS, 'update');
  return contentOf(changes, 'update', content);
}
