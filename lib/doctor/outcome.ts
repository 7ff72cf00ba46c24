/** What a command prints, and how it ends. */
export interface Outcome {
  readonly exitCode: number
  readonly stdout: string
  readonly stderr: string
}
