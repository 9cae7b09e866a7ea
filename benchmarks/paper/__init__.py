"""The experiments of Vavoulis, Straub, Aston and Feng (2012), rerun from configs/paper/."""
