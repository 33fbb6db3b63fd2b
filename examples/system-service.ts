// A system service that keeps a notice for all users. The bus starts it, polkit guards it, and it exits when idle.
// Anyone may read the notice, but only an administrator may change it. docs/system-service.md shows how to install it.
import { readFile, rename, writeFile } from 'node:fs/promises';
import { defineInterface, runService } from 'dbus-rx';
import { authorize } from 'dbus-rx/polkit';

const FILE = '/var/lib/notice-board';

const NoticeBoard = defineInterface('org.example.NoticeBoard', {
  methods: { Post: { in: 's' } },
  properties: { Notice: 's' },
});

await runService({ name: 'org.example.NoticeBoard', bus: 'system', idleExit: 30_000 }, async ({ bus }) => {
  // The process comes and goes, so its state lives in a file.
  let notice = await readFile(FILE, 'utf8').catch(() => '');
  let saved: Promise<unknown> = Promise.resolve();

  const save = async (text: string) => {
    await writeFile(`${FILE}.new`, text);
    await rename(`${FILE}.new`, FILE);
    notice = text;
    board.changed('Notice');
  };

  const board = bus.export('/org/example/NoticeBoard', NoticeBoard, {
    methods: {
      async Post(text, context) {
        await authorize(bus, context, 'org.example.noticeboard.post');
        // One save at a time. With `order: 'serial'`, one user's open password prompt would hold up all the others.
        await (saved = saved.catch(() => {}).then(() => save(text)));
      },
    },
    properties: { Notice: { get: () => notice } },
  });
});
