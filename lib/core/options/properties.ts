// V8 keeps an object with no prototype at all as a hash table, which is slower.
const NO_MEMBERS = Object.freeze(Object.create(null))

/** An empty object that inherits nothing. */
export function bareObject(): Record<string, unknown> {
  return Object.create(NO_MEMBERS)
}

/** Whether the object has the key itself or from its class, and not from `Object.prototype`. */
function hasBelowRoot(object: object | null, key: string): boolean {
  if (object === null || object === Object.prototype) return false
  return Object.hasOwn(object, key) || hasBelowRoot(Object.getPrototypeOf(object), key)
}

/**
 * A copy of an application's object that inherits nothing. It has the object's own properties, and
 * those of `known` that it inherits. Nothing on `Object.prototype` counts, since a flaw in any
 * package can put it there. Arrays are copied too.
 */
export function propertiesOf(given: object, known: readonly string[]): Record<string, unknown> {
  const copy = bareObject()
  const own = Object.getOwnPropertyNames(given)
  for (const key of [...own, ...known.filter((name) => !own.includes(name))]) {
    if (key in Object.prototype && !hasBelowRoot(given, key)) continue
    const value: unknown = Reflect.get(given, key)
    if (value !== undefined || key in given) copy[key] = Array.isArray(value) ? [...value] : value
  }
  return copy
}
