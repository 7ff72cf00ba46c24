import { ClientIpError } from '../../options/errors'
import type { CutBlockWatch } from '../cut-block-watch'
import { itemsOf } from '../items'
import type { Matcher, NamedList } from '../matcher'
import type { EditableList } from './editable-list'
import { ListEditor } from './editor'

function takesNoEntries({ name, reload }: NamedList): ClientIpError {
  const [origin, change] =
    reload === undefined
      ? ['has fixed ranges', `Replace them with ipRanges.set("${name}", ranges).`]
      : ['comes from a source', `Change the source, and call ipRanges.reload("${name}").`]
  return new ClientIpError(
    'UNKNOWN_LIST',
    `ranges.${name}`,
    `this list ${origin}, so it does not take "add", "remove" or "entries".`,
    `${change} Or declare a second list as [] or with { redis }, and name both in your rules.`,
  )
}

/**
 * Knows which lists take entries, and keeps them apart from every `trust`: strangers can drive
 * `add`, and must never become proxies by it.
 */
export class EditableLists {
  /** The lists that were declared as `[]`, each with the items of its last `set`, as one text. */
  private readonly inMemory = new Map<NamedList, string>()
  private readonly editors = new Map<NamedList, ListEditor>()
  private readonly trusts: Array<{ matcher: Matcher; option: string }> = []

  constructor(
    private readonly compile: (names: string[], option: string) => Matcher,
    private readonly cutBlocks: CutBlockWatch,
  ) {}

  declareInMemory(list: NamedList): void {
    this.inMemory.set(list, '')
  }

  /** Gives a list a store of the caller's, which the caller closes. Throws if a trust uses it. */
  attach(list: NamedList, store: EditableList): void {
    this.checkUntrusted(list)
    this.editors.set(list, ListEditor.over(list, store, this.cutBlocks))
  }

  noteTrust(matcher: Matcher, option: string): void {
    if (matcher.lists.length > 0) this.trusts.push({ matcher, option })
  }

  editorOf(list: NamedList): ListEditor {
    const editor = this.editors.get(list) ?? this.openInMemory(list)
    this.editors.set(list, editor)
    return editor
  }

  /** Throws unless `set` may give the list this matcher. */
  checkReplacement(list: NamedList, matcher: Matcher): void {
    const option = `ranges.${list.name}`
    if (this.editors.has(list) && !this.inMemory.has(list)) {
      const problem = 'the list is shared, and "set" would change this process alone.'
      throw new ClientIpError('INVALID_OPTION', option, problem, 'Use "add" and "remove".')
    }
    const trust = this.trustUsing(list)
    const edited = [...this.editors.keys()].find((each) => matcher.uses(each))
    if (trust === undefined || edited === undefined) return
    throw new ClientIpError(
      'CONFLICTING_OPTIONS',
      option,
      `${trust} would then use "${edited.name}", which takes entries from "add".`,
      'Keep the proxies in a list of their own.',
    )
  }

  /** `set` has replaced the whole list, with the entries that had been added. */
  noteReplacement(list: NamedList, items: readonly string[]): void {
    if (!this.inMemory.has(list)) return
    this.inMemory.set(list, items.join(','))
    this.editors.get(list)?.store.set.close()
    this.editors.delete(list)
  }

  close(): void {
    for (const list of this.inMemory.keys()) this.editors.get(list)?.store.set.close()
  }

  private openInMemory(list: NamedList): ListEditor {
    const option = `ranges.${list.name}`
    const given = this.inMemory.get(list)
    if (given === undefined) throw takesNoEntries(list)
    this.checkUntrusted(list)
    this.inMemory.set(list, '')
    const compile = (names: string[]): Matcher => this.compile(names, option)
    return ListEditor.inMemory(list, itemsOf(given), compile, this.cutBlocks)
  }

  private trustUsing(list: NamedList): string | undefined {
    return this.trusts.find(({ matcher }) => matcher.uses(list))?.option
  }

  private checkUntrusted(list: NamedList): void {
    const trust = this.trustUsing(list)
    if (trust === undefined) return
    throw new ClientIpError(
      'CONFLICTING_OPTIONS',
      `ranges.${list.name}`,
      `${trust} uses this list, so an entry in it could forge any client's address.`,
      'Keep the proxies in a list of their own, and change that with "set".',
    )
  }
}
