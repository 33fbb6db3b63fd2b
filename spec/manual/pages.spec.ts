import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'chai';
import { blocksOf, followPage, PAGES, projectFolder, textOf } from '../rigs/manual.js';
import { ROOT } from '../rigs/programs.js';

const hasProgram = (page) => blocksOf(page).some(({ language }) => ['js', 'ts', 'console'].includes(language));

/** Whether a page's first program needs a real daemon, so that a test of its own runs it. */
const hasOwnTest = (page) => /clients\/|system-service/.test(page);

/** The anchors that GitHub gives a page's headings. */
const anchorsOf = (page) =>
  Array.from(textOf(page).matchAll(/^#+ (.*)/gm), ([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

describe('the manual', function () {
  this.timeout(120_000);

  for (const page of PAGES.filter((each) => hasProgram(each) && !hasOwnTest(each))) {
    it(`shows what the programs and commands of ${page} print`, () => followPage(page, projectFolder()));
  }

  it('has a test for the first program of each other page', () => {
    const tests = ['manual', 'clients']
      .flatMap((folder) => readdirSync(join(ROOT, 'spec', folder)).map((file) => join(ROOT, 'spec', folder, file)))
      .filter((file) => file.endsWith('.ts'))
      .map((file) => readFileSync(file, 'utf8'))
      .join('');
    const untested = (page) => !new RegExp(`irstProgram(Of)?\\('${page}'\\)`).test(tests);
    expect(PAGES.filter(hasProgram).filter(hasOwnTest).filter(untested)).to.eql([]);
  });

  it('has no link that leads nowhere, and no page that the README leaves out', () => {
    const linksOf = (page) =>
      Array.from(textOf(page).matchAll(/\]\((?!https:)([^)#]*)(?:#([^)]*))?\)/g), ([link, file, anchor]) => ({
        link: `${page}: ${link}`,
        target: file === '' ? page : join(dirname(page), file),
        anchor,
      }));
    const isBroken = ({ target, anchor }) =>
      !existsSync(join(ROOT, target)) || (anchor !== undefined && !anchorsOf(target).includes(anchor));
    expect(
      PAGES.flatMap(linksOf)
        .filter(isBroken)
        .map(({ link }) => link),
    ).to.eql([]);
    expect(linksOf('README.md').map(({ target }) => target)).to.include.members(PAGES.slice(1));
  });

  it('has one sample with `using`, which Node 20 cannot parse', () => {
    const hasUsing = ({ code }) => /\busing \w+ =/.test(code);
    expect(PAGES.flatMap((page) => blocksOf(page).filter(hasUsing).fill(page))).to.eql(['docs/connections.md']);
  });
});
