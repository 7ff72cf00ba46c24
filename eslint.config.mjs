import js from '@eslint/js'
import stylistic from '@stylistic/eslint-plugin'
import globals from 'globals'
import typescript from 'typescript-eslint'

export default [
  { ignores: ['dist', 'build', '.tap'] },
  js.configs.recommended,
  stylistic.configs.customize({ braceStyle: '1tbs', arrowParens: true, quoteProps: 'as-needed', jsx: false }),
  {
    languageOptions: { globals: globals.node },
    rules: {
      eqeqeq: 'error',
      'prefer-const': 'error',
      '@stylistic/list-style': 'off',
      '@stylistic/space-before-function-paren': ['error', 'always'],
    },
  },
  ...typescript.configs.strict.map((config) => ({ ...config, files: ['**/*.{ts,mts,cts}'] })),
  {
    files: ['{lib,examples,bench,scripts}/**/*.ts'],
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
    },
  },
]
