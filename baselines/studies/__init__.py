"""Studies, which compute a paper's figures again with rmgym: `rmgym reproduce STUDY`.

Each module's `study` returns Findings: tables of the paper's figures beside ours, and plots.
"""
