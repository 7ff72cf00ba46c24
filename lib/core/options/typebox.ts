// The parts of TypeBox that we run. scripts/bundle.mjs inlines them; its own `Type` would bring every builder along.
import * as typebox from '@sinclair/typebox'

export { Errors, ValueErrorType } from '@sinclair/typebox/errors'

type Builder = 'Array' | 'Boolean' | 'Integer' | 'Literal' | 'Number' | 'Object' | 'Optional' | 'Record' | 'String' | 'Union' | 'Unknown' | 'Unsafe'

export const Type: Pick<typeof typebox, Builder> = {
  Array: typebox.Array,
  Boolean: typebox.Boolean,
  Integer: typebox.Integer,
  Literal: typebox.Literal,
  Number: typebox.Number,
  Object: typebox.Object,
  Optional: typebox.Optional,
  Record: typebox.Record,
  String: typebox.String,
  Union: typebox.Union,
  Unknown: typebox.Unknown,
  Unsafe: typebox.Unsafe,
}
