import numpy as np

from npqn._cli import main


def test_a_table_of_known_values_is_not_written_over(tmp_path, capsys):
    np.save(data := tmp_path / "x.npy", np.ones((3, 4, 5)))
    np.savez(known := tmp_path / "known.npz", np.ones((3, 1)))
    before = known.read_bytes()
    line = ["cp", data, "--rank", 1, "--constraint", f"0=known:{known}", "--out", known]
    assert main(list(map(str, line))) == 2
    assert "would replace the data" in capsys.readouterr().err
    assert known.read_bytes() == before
