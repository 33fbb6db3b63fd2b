import { isDeepStrictEqual } from 'node:util';
import { standardError } from '../../base/standard-errors.js';
import { type Bus } from '../../index.js';
import type { PrivateFiles } from '../shared/private-files.js';
import type { Content, RunHandler, SentIcon, Settings } from './content.js';
import { StatusNotifierItem } from './interfaces.js';
import { MENU_PATH } from './serve-menu.js';

type Tooltip = Content['tooltip'] & { readonly iconName: string; readonly iconPixmap: [] };

const attentionIconOf = ({ attentionIcon, icon }: Content): Content['icon'] => attentionIcon ?? icon;

/**
 * Plasma reads a body as markup only if it has a tag, and then ignores newlines. Xfce shows nothing for `<br/>`. No
 * property tells the two apart, so this goes by Plasma's name.
 */
async function tooltipFor(bus: Bus, { title, body }: Content['tooltip']): Promise<Tooltip> {
  const isPlasma = /[&<]/.test(body) && (await bus.daemon.NameHasOwner('org.kde.plasmashell'));
  return {
    iconName: '',
    iconPixmap: [],
    title,
    body: isPlasma ? `<span>${body.replaceAll('\n', '<br/>')}</span>` : body,
  };
}

/** Exports an icon until the connection ends. Returns the function that replaces its content and tells the tray. */
export function serveItem(
  bus: Bus,
  { id, category, iconThemePath }: Settings,
  content: Content,
  runHandler: RunHandler,
  files: PrivateFiles,
): (content: Content) => Promise<unknown> {
  const nameOf = (icon: SentIcon | undefined): string => (icon?.png ? files.pathOf(icon.png) : (icon?.name ?? ''));
  const exported = bus.export(StatusNotifierItem.at.path, StatusNotifierItem, {
    methods: {
      Activate(x, y) {
        const { onActivate } = content;
        // A tray that does not read `ItemIsMenu` can take this error as its cue to open the menu.
        if (!onActivate) throw standardError('UnknownMethod', 'this icon has only a menu');
        void runHandler(() => onActivate({ x, y }));
      },
      SecondaryActivate: (x, y) => void runHandler(() => content.onSecondaryActivate?.({ x, y })),
      Scroll(delta, direction) {
        const orientation = direction.toLowerCase() === 'horizontal' ? 'horizontal' : 'vertical';
        void runHandler(() => content.onScroll?.({ delta, orientation }));
      },
      ContextMenu() {
        throw standardError('NotSupported', `the tray has to draw the menu at ${MENU_PATH}`);
      },
      // The token would raise a window on Wayland, and an icon has none.
      ProvideXdgActivationToken: () => undefined,
    },
    properties: {
      Id: id,
      Category: category,
      WindowId: 0,
      Menu: MENU_PATH,
      IconThemePath: iconThemePath,
      AttentionMovieName: '',
      Title: { get: () => content.title ?? id },
      Status: { get: () => content.status },
      ItemIsMenu: { get: () => content.onActivate === undefined },
      IconName: { get: () => nameOf(content.icon) },
      IconPixmap: { get: () => content.icon.pixmaps },
      OverlayIconName: { get: () => nameOf(content.overlayIcon) },
      OverlayIconPixmap: { get: () => content.overlayIcon?.pixmaps ?? [] },
      AttentionIconName: { get: () => nameOf(attentionIconOf(content)) },
      AttentionIconPixmap: { get: () => attentionIconOf(content).pixmaps },
      ToolTip: { get: () => tooltipFor(bus, content.tooltip) },
    },
  });

  return (next) => {
    const old = content;
    content = next;
    const differs = (pick: (content: Content) => unknown): boolean => !isDeepStrictEqual(pick(old), pick(next));
    return Promise.all([
      // `ItemIsMenu` has no signal of its own, but trays read it again after any signal.
      differs(({ title, onActivate }) => [title, onActivate === undefined]) && exported.emit('NewTitle'),
      differs(({ icon }) => icon) && exported.emit('NewIcon'),
      differs(attentionIconOf) && exported.emit('NewAttentionIcon'),
      differs(({ overlayIcon }) => overlayIcon) && exported.emit('NewOverlayIcon'),
      differs(({ tooltip }) => tooltip) && exported.emit('NewToolTip'),
      differs(({ status }) => status) && exported.emit('NewStatus', next.status),
    ]);
  };
}
