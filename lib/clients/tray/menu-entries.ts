import { readFileSync, statSync } from 'node:fs';
import { checkOptions, type Checks, checkValue, is, required, wrongValue } from '../../base/checks.js';
import { MarshalError } from '../../index.js';
import { checkPicture, type Picture } from '../shared/pictures.js';
import type { ItemProperties } from './interfaces.js';
import { toPng } from './pixels.js';

/** One line of a menu. */
export interface MenuItem {
  /** The item's text. An underscore is shown as it is, and does not mark an access key. */
  readonly label: string;
  /**
   * Identifies the item among its siblings from one update to the next. By default the label does that, so set a key if
   * the label changes or repeats.
   */
  readonly key?: string | undefined;
  /** The item's icon. A file is read at once. */
  readonly icon?: Picture | undefined;
  /** With `false`, neither the item nor its children can be clicked. */
  readonly enabled?: boolean | undefined;
  /** With `false`, the item and its children are hidden. */
  readonly visible?: boolean | undefined;
  /** Makes the item a check box, and sets its mark. A click does not change the mark; update the menu to do that. */
  readonly checked?: boolean | undefined;
  /** Makes the item a radio button, which is selected if `checked` is true. */
  readonly radio?: boolean | undefined;
  /** Makes the item a submenu with these items. */
  readonly children?: Menu | undefined;
  /** Runs just before the item's submenu opens, so that it can update the menu. It makes the item a submenu. */
  readonly onOpen?: (() => unknown) | undefined;
  /**
   * Handles a click. `checked` is the state that the user asks for: true for a radio button, the opposite of the
   * current mark for a check box, and false for any other item.
   */
  readonly onClick?: ((click: { readonly checked: boolean }) => unknown) | undefined;
}

/**
 * The lines of a menu, from the top.
 *
 * A menu has at most 16 levels. A click that crosses an update reaches the same item's new handler, or no handler if
 * the item is gone.
 */
export type Menu = readonly (MenuItem | 'separator')[];

/** An item that has been checked and copied. */
export interface Entry {
  /** Differs among siblings, and is the same for the same item in the next update. */
  readonly identity: string;
  /** Only the properties that differ from the protocol's defaults. */
  readonly properties: ItemProperties;
  /** The item's handler, unless the item or a submenu above it is disabled or hidden. */
  readonly click?: (() => unknown) | undefined;
  readonly onOpen?: (() => unknown) | undefined;
  readonly children: readonly Entry[];
}

/** Each level of a menu uses three of the 64 levels of nesting that a message may have. */
const MAX_LEVELS = 16;

const CHECKS: Checks<MenuItem> = {
  label: required(is.text),
  key: is.text,
  icon: is.checkedLater,
  enabled: is.boolean,
  visible: is.boolean,
  checked: is.boolean,
  radio: is.boolean,
  children: is.array,
  onOpen: is.function,
  onClick: is.function,
};

/** A menu takes no path, but every tray decodes the bytes of the usual image formats. */
function iconProperties(icon: Picture, place: string): ItemProperties {
  const picture = checkPicture(icon, place);
  if (picture.kind === 'name') return { 'icon-name': picture.name };
  if (picture.kind !== 'file') return { 'icon-data': picture.kind === 'png' ? picture.bytes : toPng(picture.pixels) };
  const isFile = statSync(picture.path, { throwIfNoEntry: false })?.isFile() === true;
  return isFile ? { 'icon-data': readFileSync(picture.path) } : {};
}

function propertiesOf(item: MenuItem, place: string): ItemProperties {
  const { label, icon, enabled, visible, checked, radio, children, onOpen } = item;
  return {
    // A single underscore would mark the next letter as an access key.
    label: label.replaceAll('_', '__'),
    ...(enabled === false && { enabled }),
    ...(visible === false && { visible }),
    ...(icon !== undefined && iconProperties(icon, `${place}.icon`)),
    ...((radio === true || checked !== undefined) && {
      'toggle-type': radio ? 'radio' : 'checkmark',
      'toggle-state': checked ? 1 : 0,
    }),
    ...((children ?? onOpen) !== undefined && { 'children-display': 'submenu' }),
  };
}

function entryOf(item: Menu[number], place: string, level: number, isReachable: boolean): Entry {
  if (item === 'separator') return { identity: item, properties: { type: item }, children: [] };
  if (Object(item) !== item) throw wrongValue(item, "an item or 'separator'", place);
  checkOptions(item, CHECKS, place);
  const { key, label, onClick, children } = item;
  const properties = propertiesOf(item, place);
  const isLive = isReachable && item.enabled !== false && item.visible !== false;
  const checked = item.radio === true || item.checked === false;
  const name = key === undefined ? `label ${label}` : `key ${key}`;
  return {
    // An item that changes its kind gets a new identity, so that a tray need not turn one widget into another.
    identity: `${properties['toggle-type'] ?? ''} ${properties['children-display'] ?? ''} ${name}`,
    properties,
    click: isLive && onClick ? () => onClick({ checked }) : undefined,
    onOpen: isLive ? item.onOpen : undefined,
    children: children === undefined ? [] : entriesOf(children, `${place}.children`, level + 1, isLive),
  };
}

/** Checks and copies a menu. */
export function entriesOf(menu: Menu, place: string, level = 1, isReachable = true): Entry[] {
  checkValue(menu, is.array, place);
  if (level > MAX_LEVELS) throw new MarshalError(`${place}: a menu can have at most ${MAX_LEVELS} levels`);
  const keys = new Set<string>();
  const counts = new Map<string, number>();
  return Array.from(menu, (item, index) => {
    const entry = entryOf(item, `${place}[${index}]`, level, isReachable);
    if (item !== 'separator' && item.key !== undefined) {
      if (keys.has(item.key)) throw wrongValue(item.key, 'a key that no sibling has', `${place}[${index}].key`);
      keys.add(item.key);
    }
    const earlier = counts.get(entry.identity) ?? 0;
    counts.set(entry.identity, earlier + 1);
    return { ...entry, identity: `${earlier} ${entry.identity}` };
  });
}
