"""Whether each pick is a particle. The landmarks and the volume are asked the same questions.

clues     what an estimate explains of a pick, and what it leaves
verdict   from the clues of all picks to the odds and the reason of each
"""
